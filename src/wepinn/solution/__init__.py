"""Scores, diagnostics, the Solution object with its files, and plots."""
