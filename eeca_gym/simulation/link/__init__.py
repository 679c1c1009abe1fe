"""The link component, which works out the power that each sender spends and the rate that it gets.

The link knows nothing about utility. The objective turns its powers and rates into utility afterwards.
"""
