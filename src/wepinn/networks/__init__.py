"""Networks that map (t, x) in the unit box to branches: a few states and their weights."""
