# @package _global_
# Local test functions for the entropy.
defaults:
  - override /loss: paper
  - override /network: small_residual
  - override /quadrature: cells
  - override /weighting: damped
  - override /entropy: bumps

finish: none
grid:
  follow_waves: false
