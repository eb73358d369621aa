# @package _global_
# The rotating wave of Kurganov, Petrova and Popov, whose fluxes are not convex.
defaults:
  - override /bc: outflow
  - override /ic: formula
  - override /pde: custom_2d

pde:
  flux: ["sin(u)", "cos(u)"]
ic:
  formula: where(x**2+y**2<1,3.5*pi,0.25*pi)
domain:
  x: [-2, 2]
  t_end: 1
