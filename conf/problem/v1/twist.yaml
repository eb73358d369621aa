# @package _global_
# In 2D, fluxes that differ by axis, one of them not convex.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: custom_2d
pde:
  flux: ["u**2/2", "u**3/3"]
ic:
  formula: "0.2+0.7*sin(2*pi*x+0.5)*cos(2*pi*y)"
domain:
  x: [0, 1]
  t_end: 0.35
