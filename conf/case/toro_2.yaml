# @package _global_
# Toro's problem 2: two rarefactions, close to vacuum.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.5]
  states: [[1, -2, 0.4], [1, 2, 0.4]]
domain:
  x: [0, 1]
  t_end: 0.15
