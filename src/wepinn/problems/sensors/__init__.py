"""What was measured, and the problem of finding the state and the law from it."""
