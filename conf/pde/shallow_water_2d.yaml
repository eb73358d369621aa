# @package _global_
defaults:
  - override /ic: round_dam

pde:
  _target_: wepinn.ShallowWater2D
  gravity: 9.81
  manning: null # Manning's coefficient of friction, in SI units
  source: null # for each conserved quantity, a formula in t, x, y and the variables
  viscosity: null # for scalar laws only
  bed: null # a formula in x and y, or {path:bed.csv}
  area: null # a cross-section: a formula in x, or {path:area.csv}
