# @package _global_
# A transonic rarefaction.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: burgers

ic:
  breaks: [0]
  states: [-1, 1]
domain:
  x: [-1, 1]
  t_end: 0.45
