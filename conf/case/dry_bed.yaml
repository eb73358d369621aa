# @package _global_
# A dam breaks onto dry ground: Ritter's solution.
defaults:
  - override /bc: outflow
  - override /ic: steps
  - override /pde: shallow_water

ic:
  breaks: [0]
  states: [[1, 0], [0, 0]]
domain:
  x: [-5, 5]
  t_end: 0.5
