# @package _global_
defaults:
  - override /ic: disk

pde:
  _target_: wepinn.Burgers2D
  source: null
  viscosity: null
  bed: null
  area: null
