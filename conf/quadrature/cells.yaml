# @package _global_
grid:
  quadrature: cells # set by the option
