# @package _global_
grid:
  quadrature: cells
