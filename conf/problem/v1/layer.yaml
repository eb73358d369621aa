# @package _global_
# Viscosity: a wave steepens to a thin layer.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers
pde:
  viscosity: 0.004
ic:
  formula: "0.15+0.6*sin(2*pi*x)+0.25*cos(4*pi*x+0.4)"
domain:
  x: [0, 1]
  t_end: 0.6
