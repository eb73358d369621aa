"""Estimates of the state from readings that need no training, all in NumPy."""
