# @package _global_
# A flux that is not convex: two shocks, each joined to a fan.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: custom
pde:
  flux: "u**3-0.4*u"
ic:
  breaks: [0.2, 0.55]
  states: [0.8, -0.7, 0.6]
domain:
  x: [0, 1]
  t_end: 0.22
