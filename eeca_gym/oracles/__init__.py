"""The oracles, which work out how much utility could have been earned in an episode.

An oracle is a central scheduler that knows the whole network. A policy's score is its utility divided by the
oracle's utility. No policy can influence the oracle.

`base.py` defines what an oracle provides, and `choice.py` picks the oracle for a scenario. The oracles are in
these files:

- `assignment.py`: one collision domain, with links that send at a target rate.
- `spatial.py`: links that share channels, at a target rate. It uses `sender_sets.py` and `sender_search.py`.
- `powers.py`: radios that choose their power. It uses `power_search.py` and `power_grid.py`.
- `hindsight.py`: packets with deadlines, at a target rate.
- `priced.py`: batteries, and packets at a chosen power. It uses `lone_user.py`.
- `fair_shares.py`: fairness. It calls the oracle without fairness repeatedly, with changing weights.
- `age.py`: the age of information.
- `bounds.py`: upper bounds for all other models.

`foresight.py` looks ahead for the oracles that solve whole episodes, and `episode_bound.py` has the base
class of those that give only a bound. `cache.py` keeps the answers of the slow oracles on disk.
"""
