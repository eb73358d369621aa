# @package _global_
defaults:
  - override /bc: dirichlet

ic:
  _target_: wepinn.Steps
  breaks: ??? # the places of the jumps
  states: ??? # the states between the jumps
