"""The protocols and the trained policies, and what turns a name or an object into one."""
