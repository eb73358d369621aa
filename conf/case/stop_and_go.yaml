# @package _global_
# Three standing jams.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: lwr

ic:
  formula: 0.5+0.25*sin(6*pi*x+1)
domain:
  x: [0, 1]
  t_end: 1
