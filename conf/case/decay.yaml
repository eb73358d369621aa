# @package _global_
# Two sines break into shocks, which merge and decay.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers

ic:
  formula: "0.3*sin(2*pi*x+1)+0.7*sin(8*pi*x+2)"
domain:
  x: [0, 1]
  t_end: 2
