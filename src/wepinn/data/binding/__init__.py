"""Binds the columns of a table to the quantities of a law."""
