# @package _global_
# A dam break: depth 2 against 1, at rest.
defaults:
  - override /bc: dirichlet

ic:
  _target_: wepinn.Steps
  breaks: [0.5]
  states: [[2, 0], [1, 0]]
domain:
  t_end: 0.08
