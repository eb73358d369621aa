# @package _global_
# For tuning, and in no table: a flux with an inflection, and so a shock joined to a fan.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: buckley_leverett

pde:
  viscosity_ratio: 0.7
ic:
  breaks: [0.15]
  states: [0.95, 0.05]
domain:
  x: [0, 1]
  t_end: 0.4
