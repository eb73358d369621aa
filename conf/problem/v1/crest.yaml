# @package _global_
# A random crest of traffic steepens at its rear.
defaults:
  - override /bc: periodic
  - override /ic: bell
  - override /pde: lwr
ic:
  seed: 6203
domain:
  x: [0, 1]
  t_end: 1
