# @package _global_
defaults:
  - override /quadrature: trapezoid
  - override /weighting: paper
  - override /entropy: paper

loss:
  initial: 1.0
  local: 0
  data: 1.0
  pointwise: 1.0
  pointwise_every: 1
  # These four act only on a network with branches.
  variance: 6.0e-3
  mixing: 1.0e-5
  separation: 0
  steepness: 2.0e-5
  # These act only with sensors, and the last three are relative to the first.
  misfit: 0.3
  bending: 1.0e-4
  guess: 5.0
  diagram: 0.01
