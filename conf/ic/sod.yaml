# @package _global_
# Sod's shock tube.
defaults:
  - override /bc: dirichlet

ic:
  _target_: wepinn.Steps
  breaks: [0.5]
  states: [[1, 0, 1], [0.125, 0, 0.1]]
domain:
  t_end: 0.2
