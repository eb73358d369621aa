# @package _global_
# A random sinusoid decays to a sawtooth.
defaults:
  - override /bc: periodic
  - override /ic: trig
  - override /pde: burgers
ic:
  seed: 6204
domain:
  x: [0, 1]
  t_end: 1.5
