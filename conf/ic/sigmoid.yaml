# @package _global_
defaults:
  - override /bc: dirichlet

ic:
  _target_: wepinn.RandomFamily
  family: sigmoid
  seed: 0
