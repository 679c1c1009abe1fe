"""Plumbing: kernels, seeds, checked settings, the memory limit, workers and the user's own code."""
