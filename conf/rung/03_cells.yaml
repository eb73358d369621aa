# @package _global_
# Test functions integrated over cells, on grids that shift.
defaults:
  - override /loss: paper
  - override /network: small_residual
  - override /quadrature: cells

finish: none
grid:
  follow_waves: false
basis:
  warm_up: 0
