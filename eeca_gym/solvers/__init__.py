"""Running a protocol on one matrix of utilities until it converges, without an environment.

`solve.py` holds the public function. `problem.py` checks and scales the user's matrix, and `protocols.py`
holds compiled versions of the protocols.
"""
