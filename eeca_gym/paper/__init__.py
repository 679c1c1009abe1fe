"""The paper's four figures."""
