# @package _global_
# Viscous Burgers, with viscosity 0.01 / pi: a sine steepens to a thin layer.
defaults:
  - override /bc: zero
  - override /ic: formula
  - override /pde: burgers

pde:
  viscosity: 0.0031831
ic:
  formula: "-sin(pi*x)"
domain:
  x: [-1, 1]
  t_end: 1
