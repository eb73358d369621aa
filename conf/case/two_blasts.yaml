# @package _global_
# Woodward and Colella's two blast waves collide between walls.
defaults:
  - override /bc: wall
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.1, 0.9]
  states: [[1, 0, 1000], [1, 0, 0.01], [1, 0, 100]]
domain:
  x: [0, 1]
  t_end: 0.038
