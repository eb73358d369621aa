# @package _global_
# Traffic slows on a hill, whose top is the bottleneck.
defaults:
  - override /bc: sides
  - override /ic: formula
  - override /pde: lwr

pde:
  v_max: 1-0.4*exp(-((x-0.5)/0.1)**2)
bc:
  left: 0.3
ic:
  formula: "0.3"
domain:
  x: [0, 1]
  t_end: 2
