"""The physics of the radio links: geometry, path loss, fading, interference, power and rate.

Most of this package is plain functions of arrays, which the components in `eeca_gym.simulation` call.
A user is one transmitter with its receiver. A gain is a linear ratio of received to transmitted power.
The end of a name gives its unit, as in `distance_m`, `power_w` and `loss_db`.

Functions that draw random numbers take `keys`, an array with one random key for each network of a batch.
`eeca_gym._internal.randomness` explains these keys.
"""
