# @package _global_
# A ring road with a stretch at half the speed.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: lwr

pde:
  v_max: where(abs(x-0.5)<0.15,0.5,1)
ic:
  formula: "0.3"
domain:
  x: [0, 1]
  t_end: 2
