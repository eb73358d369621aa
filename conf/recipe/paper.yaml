# @package _global_
defaults:
  - override /loss: paper
  - override /network: residual
  - override /optimizer: adam

grid:
  t: ${by_law:{scalar:128,system:128,plane:64}}
  x: ${by_law:{scalar:128,system:128,plane:64}}
  follow_waves: false
  windows: 1
basis:
  degree: ${by_law:{scalar:32,system:32,plane:16,road:2}}
  warm_up: 0 # the share of the steps over which the shorter test functions join
trainer:
  max_steps: 30000
