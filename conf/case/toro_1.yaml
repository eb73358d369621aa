# @package _global_
# Toro's first problem: Sod's tube, with a sonic point in its fan.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.3]
  states: [[1, 0.75, 1], [0.125, 0, 0.1]]
domain:
  x: [0, 1]
  t_end: 0.2
