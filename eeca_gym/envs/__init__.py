"""Gymnasium and PettingZoo faces on the simulation."""
