# @package _global_
# Sod's states in a ball and around it: a shock runs out, and a fan runs to the centre.
defaults:
  - override /bc: sides
  - override /ic: steps
  - override /pde: euler

pde:
  area: x**2
ic:
  breaks: [1]
  states: [[1, 0, 1], [0.125, 0, 0.1]]
bc:
  left: wall
  right: outflow
domain:
  x: [0, 2]
  t_end: 0.5
