# @package _global_
# For tuning, and in no table: a queue, with a shock at its tail and a fan at its head.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: lwr

ic:
  breaks: [0.4, 0.6]
  states: [0.3, 0.85, 0.2]
domain:
  x: [0, 1]
  t_end: 0.5
