"""Processes, ranks, signals and device slots."""
