# @package _global_
defaults:
  - override /ic: flood

pde:
  _target_: wepinn.BuckleyLeverett
  viscosity_ratio: 0.5
