# @package _global_
defaults:
  - override /bc: dirichlet

ic:
  _target_: wepinn.Steps
  breaks: ???
  states: ??? # one more than breaks, in primitive variables
