# @package _global_
grid:
  t: ${by_law:{scalar:40,system:40,plane:20}}
  x: ${by_law:{scalar:128,system:128,plane:48}}
  follow_waves: true
trainer:
  max_steps: ${by_law:{scalar:3000,system:6000,plane:3000}}
