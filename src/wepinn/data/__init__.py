"""What users type or save: formulas, tables and array files. It knows no law."""
