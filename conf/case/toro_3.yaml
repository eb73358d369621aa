# @package _global_
# Toro's problem 3: the left half of a blast wave.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.5]
  states: [[1, 0, 1000], [1, 0, 0.01]]
domain:
  x: [0, 1]
  t_end: 0.012
