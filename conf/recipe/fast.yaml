# @package _global_
grid:
  t: ${by_law:{scalar:44,system:48,plane:15,sensors:72,road:160}}
  x: ${by_law:{scalar:160,system:192,plane:52,sensors:128,road:40}}
  follow_waves: true
  windows: auto
trainer:
  max_steps: ${by_law:{scalar:1100,system:1200,plane:2600,sensors:1000,road:200,operator:1500}}
