"""Showing a network as text, as a picture, in a window or in a GIF.

A `Viewer` (viewer.py) follows one network, and records a `Frame` (frame.py) after each slot. text.py turns a
frame into text, and drawing.py turns it into a picture.
"""
