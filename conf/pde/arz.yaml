# @package _global_
defaults:
  - override /ic: braking

pde:
  _target_: wepinn.ARZ
  v_max: 1.0
  rho_max: 1.0
  gamma: 1.0
  relaxation_time: null # the time in which the speed of arz tends to its diagram
  source: null
  viscosity: null
  bed: null
  area: null
