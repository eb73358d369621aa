# @package _global_
# Sod's shock tube.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.5]
  states: [[1, 0, 1], [0.125, 0, 0.1]]
domain:
  x: [0, 1]
  t_end: 0.2
