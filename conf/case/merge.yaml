# @package _global_
# A fan catches up with a shock.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: burgers

ic:
  breaks: [0.25, 0.55]
  states: [0.1, 0.5, -0.2]
domain:
  x: [0, 1]
  t_end: 1
