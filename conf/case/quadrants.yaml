# @package _global_
# A 2D Riemann problem with four shocks: configuration 4 of Lax and Liu.
defaults:
  - override /bc: outflow
  - override /ic: quadrants
  - override /pde: euler_2d

domain:
  x: [0, 1]
  t_end: 0.25
