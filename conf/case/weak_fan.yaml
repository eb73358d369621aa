# @package _global_
# The paper's entropy ablation: an expansion shock is a weak solution too.
defaults:
  - override /bc: dirichlet
  - override /ic: steps
  - override /pde: burgers

ic:
  breaks: [0.5]
  states: [-0.2, 0]
domain:
  x: [0, 1]
  t_end: 1
