# @package _global_
# Shocks form from smooth data in 2D.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers_2d

ic:
  formula: 0.25*sin(2*pi*x)*sin(2*pi*y)
domain:
  x: [0, 1]
  t_end: 1
