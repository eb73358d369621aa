# @package _global_
# For tuning, and in no table: a shock tube.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.45]
  states: [[1.2, 0.1, 1.1], [0.25, 0, 0.15]]
domain:
  x: [0, 1]
  t_end: 0.22
