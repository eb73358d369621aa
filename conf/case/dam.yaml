# @package _global_
# 5 mm of water against 1 mm, over 10 m.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: shallow_water

ic:
  breaks: [5]
  states: [[0.005, 0], [0.001, 0]]
domain:
  x: [0, 10]
  t_end: 6
