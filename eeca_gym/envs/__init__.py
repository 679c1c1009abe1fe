"""The Gymnasium and PettingZoo environments, which docs/environments.md describes for users.

Every environment is a thin layer over a `Batch` (batch.py), which runs the simulation. The environments
differ only in who acts, and in the form of their observations, actions and rewards:

- multi_agent.py has the PettingZoo environments, in which every user is an agent.
- single_agent.py has Network-v0, where one controller acts for all users, and User-v0, for a single user.
- vector.py has many copies of Network-v0 in one simulation.
- epymarl.py has the environment for the library EPyMARL.
- base.py has what they all share, such as changing the scenario and reading the reset options.
"""
