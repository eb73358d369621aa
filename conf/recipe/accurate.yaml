# @package _global_
grid:
  t: ${by_law:{scalar:80,system:80,plane:32}}
  x: ${by_law:{scalar:224,system:224,plane:72}}
  follow_waves: true
basis:
  degree: ${by_law:{scalar:64,system:48,plane:24}}
trainer:
  max_steps: ${by_law:{scalar:3500,system:4500,plane:2500}}
