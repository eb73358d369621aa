# @package _global_
# Shows that a command runs. Its answer means nothing.
grid:
  t: ${by_law:{scalar:32,system:32,plane:16}}
  x: ${by_law:{scalar:64,system:64,plane:32}}
  follow_waves: true
  windows: auto
trainer:
  max_steps: 10
