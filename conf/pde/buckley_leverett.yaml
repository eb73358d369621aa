# @package _global_
defaults:
  - override /ic: flood

pde:
  _target_: wepinn.BuckleyLeverett
  viscosity_ratio: 0.5
  source: null # a formula in t, x and u
  viscosity: null
  bed: null # for shallow water only
  area: null # a cross-section: a formula in x, or {path:area.csv}
