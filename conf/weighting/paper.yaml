# @package _global_
weighting:
  form: mean_norm
basis:
  warm_up: 0.75
  # In 2D, a mean over more test functions is so faint that one branch takes everything.
  degree: ${by_law:{scalar:32,system:32,plane:8,road:2}}
