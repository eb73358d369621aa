# @package _global_
# A jam and a fan both leave the road.
defaults:
  - override /bc: outflow
  - override /ic: steps
  - override /pde: lwr

ic:
  breaks: [0.3, 0.6]
  states: [0.4, 0.9, 0.1]
domain:
  x: [0, 1]
  t_end: 1.5
