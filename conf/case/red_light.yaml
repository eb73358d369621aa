# @package _global_
# One red light, with the triangular diagram.
defaults:
  - override /bc: sides
  - override /ic: formula
  - override /pde: lwr

pde:
  diagram: triangular
  wave_speed: 0.25
bc:
  left: 0.12
  right: where((t>0.3)&(t<1.2),1,0)
ic:
  formula: "0.12"
domain:
  x: [0, 1]
  t_end: 3
