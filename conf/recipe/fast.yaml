# @package _global_
grid:
  t: ${by_law:{scalar:44,system:48,plane:15,sensors:72,road:160}} # the cells in time, in each window
  x: ${by_law:{scalar:160,system:192,plane:52,sensors:128,road:40}} # the cells along each space axis
  follow_waves: true # whether the box and its cells follow the waves
  windows: auto # the number of windows of time
trainer:
  max_steps: ${by_law:{scalar:1100,system:1200,plane:2600,sensors:1000,road:200,operator:1500}} # the steps of a window; if typed, of the whole run
