# The paper's kind of network, with about as many weights as the default.
kind: residual
width: 24
depth: 3
activation: auto
