"""Long sweeps, with their tables and figures."""
