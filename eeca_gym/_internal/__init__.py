"""Private helpers that the rest of eeca-gym builds on.

They cover compiled functions, random numbers, checked settings, the memory limit, progress bars, worker
processes, and the loading and calling of the user's own code.
"""
