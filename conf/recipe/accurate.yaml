# @package _global_
grid:
  t: ${by_law:{scalar:80,system:64,plane:24}}
  x: ${by_law:{scalar:224,system:320,plane:72}}
  follow_waves: true
  windows: auto
basis:
  degree: ${by_law:{scalar:64,system:48,plane:24}}
trainer:
  max_steps: ${by_law:{scalar:3500,system:3600,plane:4500}}
loss:
  separation: ${by_law:{scalar:0,system:3e-4,plane:0}}
