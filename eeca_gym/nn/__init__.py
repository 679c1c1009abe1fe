"""The neural networks of `lean-ppo` and `lean-mappo`, written in NumPy so that they need no torch.

NumPy has no automatic differentiation, so each network has its backpropagation written out by hand. Tests
check that the gradients equal those of torch.

- `ppo.py` is the network of `lean-ppo`. It is built from the layers in `layers.py`.
- `mappo.py` is the network of `lean-mappo`. `features.py` makes its inputs, `recurrent.py` gives it an
  optional recurrent layer, and `heads.py` turns its outputs into actions.
- `optimizers.py` has Adam, which trains the first network, and SOAP, which trains the second.

These files share two conventions. In an array's shape, `radios` is the batch axis. It has an entry for each
user of each simulated network, and each radio is processed independently of the others. A variable called
`x_gradient` is the gradient of the training loss with respect to `x`, and has the same shape as `x`.
"""
