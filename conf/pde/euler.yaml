# @package _global_
defaults:
  - override /ic: sod

pde:
  _target_: wepinn.Euler
  gamma: 1.4
  source: null # for each conserved quantity, a formula in t, x and the variables
  viscosity: null # for scalar laws only
  bed: null # for shallow water only
  area: null # a cross-section: a formula in x, or {path:area.csv}
