# @package _global_
# A jam on a ring road, followed for many laps.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: lwr

ic:
  formula: "0.1+0.8*exp(-25*(x-0.5)**2)"
domain:
  x: [0, 1]
  t_end: 10
