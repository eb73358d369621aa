# @package _global_
# LeVeque and Yee's stiff source, whose front must keep the speed of transport.
defaults:
  - override /bc: outflow
  - override /ic: steps
  - override /pde: advection

pde:
  speed: 1
  source: -2000*u*(u-1)*(u-0.5)
ic:
  breaks: [0.3]
  states: [1, 0]
domain:
  x: [0, 1]
  t_end: 0.3
