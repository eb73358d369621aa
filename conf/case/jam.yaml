# @package _global_
# A bump in traffic density grows a jam.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: lwr

ic:
  formula: 0.25+0.5*exp(-((x-0.45)/0.12)**2)
domain:
  x: [0, 1]
  t_end: 1
