# @package _global_
# A source drives a wave until it breaks.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers
pde:
  source: "0.6*sin(2*pi*x+0.7)-0.3*u"
ic:
  formula: "0.2+0.25*cos(2*pi*x)"
domain:
  x: [0, 1]
  t_end: 0.9
