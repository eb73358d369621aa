# @package _global_
defaults:
  - override /ic: braking

pde:
  _target_: wepinn.ARZ
  v_max: 1.0
  rho_max: 1.0
  gamma: 1.0 # in equilibrium, v = v_max (1 - (rho / rho_max)^gamma)
  relaxation_time: null # in which the speed tends to that; without it, drivers never adapt
  source: null # for each conserved quantity, a formula in t, x and the variables
  viscosity: null # for scalar laws only
  bed: null # for shallow water only
  area: null # a cross-section: a formula in x, or {path:area.csv}
