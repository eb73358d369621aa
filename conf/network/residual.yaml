# @package _global_
network:
  kind: residual
  width: 128
  depth: 9
  activation: auto # relu, or tanh for a method that differentiates the network
optimizer:
  lr: 1.0e-3 # the paper's; the rates that suit a small network make this one diverge
