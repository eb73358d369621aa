# @package _global_
defaults:
  - override /ic: dam

pde:
  _target_: wepinn.ShallowWater
  gravity: 9.81 # the acceleration, in your units
  manning: null # Manning's coefficient of friction, in SI units
  source: null
  viscosity: null
  bed: null
  area: null
