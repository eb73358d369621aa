# @package _global_
# The branching network.
finish: none
grid:
  follow_waves: false
method:
  fronts: false
