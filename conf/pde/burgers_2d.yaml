# @package _global_
defaults:
  - override /ic: disk

pde:
  _target_: wepinn.Burgers2D
  source: null # a formula in t, x, y and u
  viscosity: null
  bed: null # for shallow water only
  area: null # a cross-section: a formula in x, or {path:area.csv}
