# @package _global_
defaults:
  - override /ic: flood

pde:
  _target_: wepinn.BuckleyLeverett
  viscosity_ratio: 0.5 # water's viscosity over oil's
  source: null
  viscosity: null
  bed: null
  area: null
