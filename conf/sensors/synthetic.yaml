# Readings from the reference of the configured problem. Training sees them alone.
kind: synthetic
count: 4 # the number of evenly spaced synthetic sensors
places: null # their positions, if they are not even
times: 101 # the readings of each synthetic sensor
quantities: null # what they measure, the law's variables if unset
noise: 0.02 # the standard deviation, in each quantity's unit
seed: 0 # the seed of the noise
known: [] # ic and bc, if training is to have them
guess: null # parameters that training has in place of the true ones
holdout: 0.1
until: null # the time of the last synthetic reading
