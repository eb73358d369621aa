# @package _global_
# A round column of water, of depth 2 against 1, collapses.
defaults:
  - override /bc: outflow

ic:
  _target_: wepinn.Formulas
  formula: ["where((x-0.5)**2+(y-0.5)**2<0.04,2,1)", "0", "0"]
domain:
  t_end: 0.06
