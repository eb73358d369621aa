# @package _global_
# Random blocks of traffic on a ring make shocks and fans.
defaults:
  - override /bc: periodic
  - override /ic: pwc
  - override /pde: lwr
ic:
  seed: 6202
domain:
  x: [0, 1]
  t_end: 1
