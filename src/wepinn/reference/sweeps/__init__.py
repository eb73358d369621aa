"""One time step along one axis, for each kind of law."""
