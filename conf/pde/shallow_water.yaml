# @package _global_
defaults:
  - override /ic: dam

pde:
  _target_: wepinn.ShallowWater
  gravity: 9.81
  manning: null # Manning's coefficient of friction, in SI units
  source: null # for each conserved quantity, a formula in t, x and the variables
  viscosity: null # for scalar laws only
  bed: null # a formula in x, or {path:bed.csv}
  area: null # a cross-section: a formula in x, or {path:area.csv}
