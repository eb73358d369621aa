"""What the user states: a law, initial data, a domain and its boundary."""
