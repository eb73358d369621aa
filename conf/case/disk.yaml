# @package _global_
# A disk moves along the diagonal.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers_2d

ic:
  formula: where((x-0.5)**2+(y-0.5)**2<0.04,0.5,0)
domain:
  x: [0, 1]
  t_end: 1
