# @package _global_
# A discharge starts to flow over a bump, and a hydraulic jump forms behind it.
defaults:
  - override /bc: river
  - override /ic: formula
  - override /pde: shallow_water

pde:
  bed: max(0,0.2-0.05*(x-10)**2)
ic:
  formula: ["0.33-max(0,0.2-0.05*(x-10)**2)", "0"]
domain:
  x: [0, 25]
  t_end: 40
