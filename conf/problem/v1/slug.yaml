# @package _global_
# Buckley-Leverett: a slug of water, with a shock joined to a fan at either end.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: buckley_leverett
pde:
  viscosity_ratio: 0.3
ic:
  breaks: [0.12, 0.36]
  states: [0.05, 0.95, 0.1]
domain:
  x: [0, 1]
  t_end: 0.24
