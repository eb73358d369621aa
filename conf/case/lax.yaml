# @package _global_
# Lax's shock tube.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0.5]
  states: [[0.445, 0.698, 3.528], [0.5, 0, 0.571]]
domain:
  x: [0, 1]
  t_end: 0.14
