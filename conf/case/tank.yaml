# @package _global_
# A dam break comes back from both walls.
defaults:
  - override /bc: wall
  - override /ic: steps
  - override /pde: shallow_water

ic:
  breaks: [0.5]
  states: [[2, 0], [1, 0]]
domain:
  x: [0, 1]
  t_end: 0.2
