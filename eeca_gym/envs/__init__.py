"""Gymnasium and PettingZoo environments on the simulation."""
