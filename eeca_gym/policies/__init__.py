"""The protocols, one to a file, and what turns a name or an object into a policy."""
