# @package _global_
# Strong sound in a ring of gas steepens to shocks.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: euler
ic:
  formula: ["1+0.25*cos(2*pi*x+0.9)", "0.55*sin(2*pi*x+0.3)", "1.2+0.2*sin(4*pi*x)"]
domain:
  x: [0, 1]
  t_end: 0.32
