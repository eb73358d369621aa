# @package _global_
defaults:
  - override /bc: outflow

ic:
  _target_: wepinn.ProfileFile
  path: ???
  decimal: null # "." or ",", for a file whose numbers could be read either way
  sheet: null # of a workbook; by default the first that holds a table
  axes: null # such as xt or yx, for a square array
