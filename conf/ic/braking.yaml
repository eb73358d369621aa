# @package _global_
# For pde=arz: fast traffic runs into slow, which makes a shock and a contact.
defaults:
  - override /bc: outflow

ic:
  _target_: wepinn.Steps
  breaks: [0.5]
  states: [[0.3, 0.7], [0.45, 0.25]]
domain:
  t_end: 1.0
