# @package _global_
# SOAP in place of Adam.
defaults:
  - override /loss: paper
  - override /network: small_residual

finish: none
grid:
  follow_waves: false
basis:
  warm_up: 0
