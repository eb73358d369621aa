# @package _global_
# Weights on the terms, and a local term.
defaults:
  - override /network: small_residual

finish: none
grid:
  follow_waves: false
