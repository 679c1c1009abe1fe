"""Geometry, fading, power and utility, as plain functions of arrays."""
