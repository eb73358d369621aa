# @package _global_
# Two fans and two shocks on a ring.
defaults:
  - override /bc: periodic
  - override /ic: steps
  - override /pde: burgers

ic:
  breaks: [0.2, 0.45, 0.8]
  states: [0.1, 0.8, -0.3, 0.4]
domain:
  x: [0, 1]
  t_end: 1
