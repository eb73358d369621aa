# @package _global_
# A source in one place: an on-ramp starts a queue.
defaults:
  - override /bc: sides
  - override /ic: formula
  - override /pde: lwr
pde:
  source: "1.3*(1-u)*exp(-200*(x-0.58)**2)"
ic:
  formula: "0.33"
bc:
  left: 0.33
  right: "outflow"
domain:
  x: [0, 1]
  t_end: 1.2
