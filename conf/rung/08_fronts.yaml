# @package _global_
# The fronts as inputs.
finish: none
grid:
  follow_waves: false
