# @package _global_
# A linear flux carries a block and a crest.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: advection
pde:
  speed: -0.7
ic:
  formula: "0.2+0.6*((x>0.12)&(x<0.33))+0.5*exp(-150*(x-0.66)**2)"
domain:
  x: [0, 1]
  t_end: 1
