# @package _global_
# Buckley-Leverett, typed as a flux: a shock joined to a fan.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: custom

pde:
  flux: u**2/(u**2+0.5*(1-u)**2)
ic:
  breaks: [0.1]
  states: [1, 0]
domain:
  x: [0, 1]
  t_end: 0.5
