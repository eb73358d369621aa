# @package _global_
# A shock tube whose gas is moving on both sides.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler
ic:
  breaks: [0.42]
  states: [[1.4, 0.25, 1.7], [0.35, -0.15, 0.3]]
domain:
  x: [0, 1]
  t_end: 0.19
