"""Conservation laws, one to a file."""
