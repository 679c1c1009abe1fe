"""The command `eeca-gym paper`, which redraws the four figures of Naparstek et al. (arXiv:1401.1671).

`trials.py` runs the simulations, `reproduce.py` plans and summarises them, and `figures.py` draws the result.
docs/paper.md compares the result with the paper's claims.
"""
