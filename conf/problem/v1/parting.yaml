# @package _global_
# Two fans in a gas leave a thin middle.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler
ic:
  breaks: [0.48]
  states: [[1.1, -0.9, 0.7], [0.8, 1.1, 0.55]]
domain:
  x: [0, 1]
  t_end: 0.17
