kind: fourier
width: 24
depth: 6
frequency: 1.0 # the factor on siren's coordinates, or the deviation of fourier's frequencies
features: 8 # the number of fourier's frequencies
