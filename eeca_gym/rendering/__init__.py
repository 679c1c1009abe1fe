"""Showing a network as text, as a picture, in a window or in a GIF.

A `Viewer` (viewer.py) follows one network. After each slot, recording.py reads a `Frame` (frame.py) from the
simulation. text.py turns a frame into text, and drawing.py turns it into a picture. side_panels.py draws the
panels on the right of that picture, and styles.py holds the colours that the panels share.
"""
