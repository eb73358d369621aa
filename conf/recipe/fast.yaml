# @package _global_
grid:
  t: ${by_law:{scalar:56,system:64,plane:20,sensors:72,road:160}}
  x: ${by_law:{scalar:160,system:192,plane:52,sensors:128,road:40}}
  follow_waves: true
  windows: auto
trainer:
  max_steps: ${by_law:{scalar:1500,system:2400,plane:3000,sensors:1000,road:200}}
