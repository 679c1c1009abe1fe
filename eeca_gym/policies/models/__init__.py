"""Scoring other libraries' models as they were trained. They are known by their methods, not imported."""
