"""Configuration, the life of a job, sweeps and their reports."""
