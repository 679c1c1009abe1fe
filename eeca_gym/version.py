"""The version of eeca-gym. The build reads it from here too."""

__version__ = "0.4.0"
