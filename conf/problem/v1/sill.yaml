# @package _global_
# A bore and a fan cross an uneven bed.
defaults:
  - override /bc: outflow
  - override /ic: formula
  - override /pde: shallow_water
pde:
  bed: "0.25*exp(-60*(x-0.62)**2)"
ic:
  formula: ["where(x<0.4,1.5,0.9)-0.25*exp(-60*(x-0.62)**2)", "0"]
domain:
  x: [0, 1]
  t_end: 0.09
