# @package _global_
defaults:
  - override /quadrature: trapezoid
  - override /weighting: paper
  - override /entropy: paper

loss:
  initial: 1.0
  data: 1.0
  pointwise: 1.0
  # These four act only on a network with branches.
  variance: 6.0e-3
  mixing: 1.0e-5
  separation: 0
  steepness: 2.0e-5
