# @package _global_
# Ends of a system: a pulse of pressure comes back from a wall.
defaults:
  - override /bc: wall
  - override /ic: formula
  - override /pde: euler
ic:
  formula: ["1+0.5*exp(-90*(x-0.27)**2)", "0", "1+0.9*exp(-90*(x-0.27)**2)"]
domain:
  x: [0, 1]
  t_end: 0.3
