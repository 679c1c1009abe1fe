"""The protocols, with a file for each family."""
