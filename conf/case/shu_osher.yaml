# @package _global_
# Shu and Osher's shock runs into a sine in density.
defaults:
  - override /bc: outflow
  - override /ic: formula
  - override /pde: euler

ic:
  formula:
    - where(x<-4,3.857143,1+0.2*sin(5*x))
    - where(x<-4,2.629369,0)
    - where(x<-4,10.33333,1)
domain:
  x: [-5, 5]
  t_end: 1.8
