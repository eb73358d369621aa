# @package _global_
# Viscosity with a flux that is not convex.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: buckley_leverett
pde:
  viscosity: 0.006
ic:
  formula: "0.45+0.4*sin(2*pi*x+2)"
domain:
  x: [0, 1]
  t_end: 0.3
