# @package _global_
# Two shocks merge, and a fan runs into them.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: burgers

ic:
  breaks: [0.15, 0.35, 0.55]
  states: [0, 0.8, 0.4, -0.2]
domain:
  x: [0, 1]
  t_end: 1
