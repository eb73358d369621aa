# Readings from the reference of the configured problem. Training sees them alone.
kind: synthetic
count: 4 # evenly spaced
places: null # or these, such as [0.1,0.5]
times: 101
quantities: null # the law's variables, or such as [speed,flow]
noise: 0.02 # a standard deviation, in each quantity's own unit
seed: 0 # of the noise
known: [] # ic and bc, if training is to have them too
guess: null # such as {v_max:0.6}: the parameters that training has, in place of the true ones
holdout: 0.1
until: null # the time of the last reading, if the rest is to be a forecast
