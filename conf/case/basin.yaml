# @package _global_
# A block of water collapses in a square basin, and its waves come back from the walls.
defaults:
  - override /bc: wall
  - override /ic: formula
  - override /pde: shallow_water_2d

ic:
  formula: ["where((abs(x-5)<1)&(abs(y-3)<1.5),1.8,1)", "0", "0"]
domain:
  x: [0, 8]
  t_end: 1.5
