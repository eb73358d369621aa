# @package _global_
# Toro's problem 4: the right half of a blast wave.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.5]
  states: [[1, 0, 0.01], [1, 0, 100]]
domain:
  x: [0, 1]
  t_end: 0.035
