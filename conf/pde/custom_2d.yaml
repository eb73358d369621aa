# @package _global_
defaults:
  - override /ic: disk

pde:
  _target_: wepinn.CustomLaw2D
  flux: ???
  source: null
  viscosity: null
  bed: null
  area: null
