# @package _global_
# The first laps of a jam on a ring road.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: lwr

ic:
  formula: "0.1+0.8*exp(-25*(x-0.5)**2)"
domain:
  x: [0, 1]
  t_end: 3
