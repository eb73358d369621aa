# @package _global_
# Ends: varying inflow meets an exit that closes for a while.
defaults:
  - override /bc: sides
  - override /ic: formula
  - override /pde: lwr
ic:
  formula: "0.35-0.2*x"
bc:
  left: "0.35-0.12*sin(4*t)"
  right: "0.92*((t>0.15)&(t<0.7))"
domain:
  x: [0, 1]
  t_end: 1.1
