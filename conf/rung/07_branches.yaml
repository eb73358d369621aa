# @package _global_
# The branching network.
finish: none
grid:
  follow_waves: false
method:
  fronts: false # whether the network has the fronts as inputs
