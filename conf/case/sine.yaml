# @package _global_
# A sine wave breaks into a standing shock.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers

ic:
  formula: -sin(pi*x)
domain:
  x: [-1, 1]
  t_end: 1
