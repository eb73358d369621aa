# @package _global_
grid:
  t: ${by_law:{scalar:56,system:80,plane:24}}
  x: ${by_law:{scalar:160,system:224,plane:56}}
  follow_waves: true
trainer:
  max_steps: ${by_law:{scalar:2000,system:3600,plane:1500}}
