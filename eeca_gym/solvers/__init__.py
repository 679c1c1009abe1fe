"""The protocols on one utility matrix, compiled and run to convergence."""
