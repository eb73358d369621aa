# @package _global_
# Random periodic waves break, and their shocks merge.
defaults:
  - override /bc: periodic
  - override /ic: fourier
  - override /pde: burgers
ic:
  seed: 6201
domain:
  x: [0, 1]
  t_end: 1
