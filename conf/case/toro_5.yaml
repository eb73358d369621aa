# @package _global_
# Toro's problem 5: two strong shocks collide.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.5]
  states: [[5.99924, 19.5975, 460.894], [5.99242, -6.19633, 46.095]]
domain:
  x: [0, 1]
  t_end: 0.035
