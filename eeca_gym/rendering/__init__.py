"""A network as text, a picture, a window or a GIF."""
