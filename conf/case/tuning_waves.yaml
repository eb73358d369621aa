# @package _global_
# For tuning, and in no table: periodic waves that break.
defaults:
  - override /bc: periodic
  - override /ic: fourier
  - override /pde: burgers

ic:
  seed: 9001
