"""The protocols and the central references, with one file for each family.

`policies/base.py` defines the terms that these files share, and `policies/catalogue.py` gives each class its
name. The pages in docs/protocols/ state the steps of each protocol as formulas.

`eeca-gym list` prints the first line of each named class's docstring, and `eeca-gym list POLICY` prints all
of it. So those docstrings must make sense to someone who does not see the code.
"""
