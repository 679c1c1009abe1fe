"""The readers of nodes, which are devices with a name and a position, and the pairing of nodes into links.

1. table.py reads a table of nodes, and sumo.py reads the output of the traffic simulator SUMO.
2. Both collect their rows in tracks.py, which works out where each node is at any time.
3. pairing.py turns the option `links` into pairs of nodes, and returns the positions of those links.

link_file.py reads the option `links` when it names a file.
"""
