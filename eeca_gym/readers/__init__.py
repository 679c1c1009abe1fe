"""Users' files and settings, on their way in."""
