# @package _global_
# Four modes steepen into shocks that merge.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: burgers

ic:
  formula: 0.1+0.3*sin(2*pi*x)+0.15*cos(4*pi*x+1)+0.1*sin(6*pi*x+2)+0.08*sin(8*pi*x)
domain:
  x: [0, 1]
  t_end: 1
