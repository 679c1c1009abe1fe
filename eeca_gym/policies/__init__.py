"""The protocols and the trained policies, and the code that turns a name or an object into a running policy.

- base.py defines what a policy is. The protocols are in protocols/, and learned.py runs trained networks.
- catalogue.py lists the named policies, and declaration.py defines what each of them declares about itself.
- specs.py turns what a user gives, such as "4*ppo+auction", into a `Population`. rules.py finds the settings
  of a named policy for it.
- population.py runs a `Population`, and copying.py makes independent copies of policies.
- loaded.py has `load_policy`, which runs a policy on observations alone with the help of observed_view.py.
"""
