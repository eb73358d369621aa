kind: fourier
width: 24
depth: 6
frequency: 1.0 # the standard deviation of the features, in waves to the box
features: 8
