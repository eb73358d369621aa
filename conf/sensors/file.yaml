# @package _global_
defaults:
  - override /bc: unknown
  - override /ic: unknown

sensors:
  kind: file
  path: ??? # a table of t, x and what was measured
  holdout: 0.1 # the share of the readings by which the result is judged
  start: null # the table's time that is t = 0; by default the first, unless that is about 0
  time_unit: null # s, min or h; by default that of the times, or for a clock that of the speeds
  decimal: null # these three are as for ic=file
  sheet: null
  axes: null
domain:
  t_end: null # the last reading
