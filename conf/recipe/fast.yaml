# @package _global_
grid:
  t: ${by_law:{scalar:56,system:64,plane:20}}
  x: ${by_law:{scalar:160,system:192,plane:52}}
  follow_waves: true
  windows: auto
trainer:
  max_steps: ${by_law:{scalar:1500,system:2400,plane:1200}}
