# @package _global_
# A short on-ramp feeds a road.
defaults:
  - override /bc: inflow
  - override /ic: formula
  - override /pde: lwr

pde:
  source: 4.8*((x>0.5)&(x<0.5125))
ic:
  formula: "0.2"
domain:
  x: [0, 1]
  t_end: 1
