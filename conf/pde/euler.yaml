# @package _global_
defaults:
  - override /ic: sod

pde:
  _target_: wepinn.Euler
  gamma: 1.4 # the ratio of specific heats, or the power in the diagram of arz
  source: null
  viscosity: null
  bed: null
  area: null
