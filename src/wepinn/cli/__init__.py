"""The command line, the life of a job and its folder, and sweeps."""
