# @package _global_
# Damped squares in place of a mean of norms.
defaults:
  - override /loss: paper
  - override /network: small_residual
  - override /quadrature: cells
  - override /weighting: damped

finish: none
grid:
  follow_waves: false
