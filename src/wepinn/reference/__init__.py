"""Solutions to score a run against. Training never imports this package."""
