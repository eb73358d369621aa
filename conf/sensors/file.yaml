# @package _global_
defaults:
  - override /bc: unknown
  - override /ic: unknown

sensors:
  kind: file
  path: ??? # a table of t, x and what was measured
  holdout: 0.1 # the share of the readings by which the result is judged
  start: null # the table's time that is t = 0, such as 08:30; by default the first, unless about 0
  columns: null # which column holds what, such as {t:Timestamp,speed:"Avg Speed [mph]",vehicle:veh_id}
  missing: null # the codes for a gap, such as [0,255]
  stations: null # a table of each detector's position, and perhaps its lanes
  road: null # which of a file's roads, such as 101-S
  direction: auto # rising or falling: how positions run with traffic; auto goes by the file or the readings, or asks
  vehicle_length: null # in metres, with the detector's own: it turns occupancy into density
  averaged: null # whether readings are means over their interval; by default, a road's detectors are
  stamp: null # start, middle or end: where a time lies in its interval; by default as the file says, or the middle
  time_unit: null # s, min or h; by default that of the times, or for a clock that of the speeds
  decimal: null # these are as for ic=file
  sheet: null
  axes: null
  sample: null
  spacing: null
domain:
  t_end: null # the last reading
