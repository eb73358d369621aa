# @package _global_
# A round column of water collapses.
defaults:
  - override /bc: outflow
  - override /ic: formula
  - override /pde: shallow_water_2d

pde:
  gravity: 1
ic:
  formula: ["where(x**2+y**2<0.25,2,1)", "0", "0"]
domain:
  x: [-2.5, 2.5]
  t_end: 1
