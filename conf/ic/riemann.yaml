# @package _global_
defaults:
  - override /bc: dirichlet

ic:
  _target_: wepinn.RandomFamily
  family: riemann
  seed: 0
