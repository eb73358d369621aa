# @package _global_
# Small waves on a mean flow.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers

ic:
  formula: 0.5+0.14*sin(2*pi*x)+0.09*cos(4*pi*x+2)+0.05*sin(6*pi*x+1)+0.04*sin(8*pi*x)
domain:
  x: [0, 1]
  t_end: 1
