# @package _global_
# Water is injected into a rock full of oil.
defaults:
  - override /bc: injection
  - override /ic: formula
  - override /pde: buckley_leverett

pde:
  viscosity_ratio: 1
ic:
  formula: "0"
domain:
  x: [0, 1]
  t_end: 1
