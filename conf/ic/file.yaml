# @package _global_
defaults:
  - override /bc: outflow

ic:
  _target_: wepinn.ProfileFile
  path: ???
  decimal: null # "." or ",", for a file whose numbers could be read either way
