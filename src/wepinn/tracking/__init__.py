"""Callbacks and loggers: scores, progress, checkpoints, history and W&B."""
