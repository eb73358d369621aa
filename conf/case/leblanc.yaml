# @package _global_
# Le Blanc's tube: a very strong shock runs into a light gas.
defaults:
  - override /bc: outflow
  - override /ic: steps
  - override /pde: euler

ic:
  breaks: [0]
  states: [[2, 0, 1.0e+9], [0.001, 0, 1]]
domain:
  x: [-10, 10]
  t_end: 0.0001
