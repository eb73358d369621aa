"""The sequence of windows: what each one gets, the loop through them, and their error."""
