"""The code that turns a user's files, arrays and settings into a `Scenario`.

The entry point is `make_scenario` in scenarios.py. An input then passes through these modules:

1. sources.py finds the settings that hold data, such as `gains="gains.csv"`.
2. matrices.py (gains and utilities) or networks.py (positions, cross gains and hearing) loads each setting.
3. arrays.py works out the kind of file. It hands an .npz or a .mat file to containers.py, and a text table
   or a workbook to the package `tables`. Files that list nodes, and not links, go to the package `nodes`.
4. joining.py puts the links of all the inputs in one order, by matching their labels.

docs/own-data.md and docs/own-network.md describe the accepted inputs for users.
"""
