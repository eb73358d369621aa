# @package _global_
# A flux with two inflection points: a fan between two shocks.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: custom

pde:
  flux: u**4/4-u**2/2
ic:
  breaks: [0.5]
  states: [1.2, -1.2]
domain:
  x: [0, 1]
  t_end: 0.6
