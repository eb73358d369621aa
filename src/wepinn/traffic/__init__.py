"""Real roads: their law, the estimators of their state, and what an engineer asks of them."""
