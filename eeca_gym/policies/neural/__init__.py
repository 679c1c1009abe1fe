"""The policy that lean-mappo trains: a network with a memory for each channel.

Arrays are (channels, features, rows) or (features, rows), so that every loop runs along the radios.
"""
