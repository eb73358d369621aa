kind: residual
width: 128
depth: 9
activation: auto # relu, or tanh for a method that differentiates the network
