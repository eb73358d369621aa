# @package _global_
grid:
  quadrature: trapezoid
