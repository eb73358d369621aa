# @package _global_
# In 2D, a rectangle moves off with shocks ahead and fans behind.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers_2d
ic:
  formula: "where((abs(x-0.4)<0.22)&(abs(y-0.45)<0.14),0.7,0.1)"
domain:
  x: [0, 1]
  t_end: 0.35
