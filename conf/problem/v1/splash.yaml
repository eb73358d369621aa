# @package _global_
# A 2D system: an oval column of water collapses.
defaults:
  - override /bc: outflow
  - override /ic: formula
  - override /pde: shallow_water_2d
pde:
  gravity: 1
ic:
  formula: ["where((x-0.52)**2+2*(y-0.47)**2<0.03,1.7,0.8)", "0", "0"]
domain:
  x: [0, 1]
  t_end: 0.17
