# @package _global_
defaults:
  - override /ic: sod

pde:
  _target_: wepinn.Euler
  gamma: 1.4
