# @package _global_
defaults:
  - override /bc: unknown
  - override /ic: unknown

sensors:
  kind: file # set by the option
  path: ??? # a table of readings, or a pattern of files
  holdout: 0.1 # the share of the readings that judges the result
  start: null # the table's time that is t = 0
  columns: null # which column holds what, and its unit
  missing: null # the codes for a gap, such as [0,255]
  stations: null # each detector's position, and perhaps its lanes
  road: null # one of a file's roads, such as 101-S
  direction: auto # whether positions are rising or falling along the traffic
  vehicle_length: null # in metres with the detector's own, to turn occupancy into density
  averaged: null # whether readings are means over their interval
  stamp: null # whether a time is the start, middle or end of its interval
  time_unit: null # s, min or h
  decimal: null # "." or ",", if numbers could be read either way
  sheet: null # the sheet of a workbook
  axes: null # the order of a square array's axes, such as xt
  sample: null # one member of a data set, from 0
  spacing: null # the steps of a bare matrix, such as {t:5,x:20}
domain:
  t_end: null
