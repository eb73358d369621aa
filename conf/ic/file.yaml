# @package _global_
defaults:
  - override /bc: outflow

ic:
  _target_: wepinn.ProfileFile
  path: ???
  decimal: null # "." or ",", for a file whose numbers could be read either way
  sheet: null # of a workbook; by default the first that holds a table
  axes: null # such as xt or yx, for a square array
  sample: null # which one of a data set, from 0
  spacing: null # the steps of a bare matrix, such as {t:5,x:20}
  columns: null # which column holds what, such as {x:"Chainage [m]",h:Level}
  missing: null # the codes for a gap, such as [-999]
domain:
  t_end: null # the last time of a whole field, and else 1
