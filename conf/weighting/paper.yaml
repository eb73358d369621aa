# @package _global_
weighting:
  form: mean_norm
basis:
  warm_up: 0.75 # the share of the steps over which the shorter test functions join
