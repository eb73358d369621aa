# @package _global_
# One shock, at speed 1/2.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: burgers

ic:
  breaks: [0]
  states: [1, 0]
domain:
  x: [-1, 1]
  t_end: 0.45
