# @package _global_
# Two lanes become one. A queue grows during the rush, and then clears.
defaults:
  - override /bc: sides
  - override /ic: formula
  - override /pde: lwr

pde:
  rho_max: where(x<0.6,1,0.5)
bc:
  left: where(t<1.2,0.25,0.05)
ic:
  formula: "0.1"
domain:
  x: [0, 1]
  t_end: 3
