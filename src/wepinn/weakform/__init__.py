"""Grids, test functions and the weak residual, all on the unit box."""
