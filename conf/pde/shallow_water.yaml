# @package _global_
defaults:
  - override /ic: dam

pde:
  _target_: wepinn.ShallowWater
  gravity: 9.81
