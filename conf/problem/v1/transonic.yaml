# @package _global_
# A transonic fan runs into a shock.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: burgers
ic:
  breaks: [0.35, 0.55]
  states: [-0.45, 0.9, -0.15]
domain:
  x: [0, 1]
  t_end: 0.5
