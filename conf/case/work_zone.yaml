# @package _global_
# Road works lower the speed limit for nine minutes, in km and hours.
defaults:
  - override /bc: sides
  - override /ic: formula
  - override /pde: lwr

pde:
  v_max: where((x>6)&(x<7.5)&(t>0.05)&(t<0.2),50,110)
  rho_max: 360
bc:
  left: 70
ic:
  formula: "70"
domain:
  x: [0, 10]
  t_end: 0.35
