"""Neural networks in NumPy, each with its gradients written out. Tests hold those equal to torch's."""
