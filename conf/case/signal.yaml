# @package _global_
# Traffic of varying density meets a light that turns red twice.
defaults:
  - override /bc: traffic_light
  - override /ic: formula
  - override /pde: lwr

ic:
  formula: "0.2"
domain:
  x: [0, 1]
  t_end: 3
