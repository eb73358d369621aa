# @package _global_
# A faint pulse of sound meets a jump in density.
defaults:
  - override /bc: outflow
  - override /ic: formula
  - override /pde: euler

ic:
  formula:
    - where(x<0.5,1,4)
    - "0"
    - 1+0.0001*exp(-400*(x-0.25)**2)
domain:
  x: [0, 1]
  t_end: 0.35
