# @package _global_
network:
  kind: residual
  width: 128
  depth: 9
  activation: auto # for residual: relu, or tanh if the method differentiates
optimizer:
  # The paper's rate. Those that suit a small network make this one diverge.
  lr: 1.0e-3
