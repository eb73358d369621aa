# @package _global_
# A concave flux that is not a polynomial.
defaults:
  - override /bc: periodic
  - override /ic: formula
  - override /pde: custom

pde:
  flux: u*log(1/u)
ic:
  formula: 0.5+0.3*sin(2*pi*x)
domain:
  x: [0, 1]
  t_end: 1
