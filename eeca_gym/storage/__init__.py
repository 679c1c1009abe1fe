"""Writing and reading eeca-gym's own files: atomic writes, versioned formats, run folders and plots.

The user's data files are read by `eeca_gym.readers` instead.
"""
