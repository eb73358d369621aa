# @package _global_
# Water enters a column of oil.
defaults:
  - override /bc: dirichlet

ic:
  _target_: wepinn.Steps
  breaks: [0.1]
  states: [1, 0]
domain:
  t_end: 0.5
