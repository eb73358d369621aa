# @package _global_
# Two streams of water collide, and two bores run apart.
defaults:
  - override /bc: outflow
  - override /ic: steps
  - override /pde: shallow_water
ic:
  breaks: [0.53]
  states: [[1.1, 1.4], [0.7, -0.9]]
domain:
  x: [0, 1]
  t_end: 0.1
