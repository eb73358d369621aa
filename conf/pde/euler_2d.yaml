# @package _global_
defaults:
  - override /ic: quadrants

pde:
  _target_: wepinn.Euler2D
  gamma: 1.4
  source: null # for each conserved quantity, a formula in t, x, y and the variables
  viscosity: null # for scalar laws only
  bed: null # for shallow water only
  area: null # a cross-section: a formula in x, or {path:area.csv}
