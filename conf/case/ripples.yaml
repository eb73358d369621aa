# @package _global_
# Stop-and-go waves beside a jam.
defaults:
  - override /bc: outflow
  - override /ic: formula
  - override /pde: lwr

ic:
  formula: where(x<0.8,0.3,0.9)+0.05*sin(40*pi*x)
domain:
  x: [0, 1]
  t_end: 0.3
