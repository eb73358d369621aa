"""Initial data: formulas, steps, random families and files."""
