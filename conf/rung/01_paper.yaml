# @package _global_
# The paper's loss, optimiser and kind of network, at the size of ours.
defaults:
  - override /loss: paper
  - override /network: small_residual
  - override /optimizer: adam

finish: none
grid:
  follow_waves: false
basis:
  warm_up: 0
