# @package _global_
defaults:
  - override /ic: round_dam

pde:
  _target_: wepinn.ShallowWater2D
  gravity: 9.81
  manning: null
  source: null
  viscosity: null
  bed: null
  area: null
