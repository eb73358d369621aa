# @package _global_
defaults:
  - override /bc: outflow

ic:
  _target_: wepinn.ProfileFile
  path: ??? # a table or an array
  decimal: null # "." or ",", if numbers could be read either way
  sheet: null # the sheet of a workbook
  axes: null # the order of a square array's axes, such as xt
  sample: null # one member of a data set, from 0
  spacing: null # the steps of a bare matrix, such as {t:5,x:20}
  columns: null # which column holds what, and its unit
  missing: null # the codes for a gap, such as [0,255]
domain:
  t_end: null
