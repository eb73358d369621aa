# @package _global_
defaults:
  - override /ic: quadrants

pde:
  _target_: wepinn.Euler2D
  gamma: 1.4
  source: null
  viscosity: null
  bed: null
  area: null
