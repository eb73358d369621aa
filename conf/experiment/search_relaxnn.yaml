# @package _global_
# The search for the defaults of RelaxNN. Add trials at the end.
defaults:
  - override /method: relaxnn

networks: # of about the same number of weights
  branching: {kind: branching, width: 24, depth: 6, branches: 6}
  plain: {kind: branching, width: 24, depth: 6, branches: 1}
  residual: {kind: residual, width: 24, depth: 3, activation: tanh}
network: ${networks.${trial.net}}
optimizer:
  lr: ${trial.lr}
loss:
  data: ${trial.data}
method:
  residual_weight: ${trial.residual}
  flux_weight: ${trial.flux}

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/search_relaxnn_${size.name}}
  sweeper:
    params:
      +trial: >-
        {net:branching,lr:0.04,data:100,residual:1,flux:20},
        {net:branching,lr:0.01,data:10,residual:0.1,flux:2},
        {net:branching,lr:0.02,data:100,residual:0.1,flux:100},
        {net:plain,lr:0.02,data:100,residual:1,flux:20},
        {net:residual,lr:0.01,data:100,residual:1,flux:100},
        {net:branching,lr:0.04,data:100,residual:0.1,flux:20},
        {net:branching,lr:0.04,data:1000,residual:1,flux:200},
        {net:plain,lr:0.02,data:100,residual:0.1,flux:30},
        {net:branching,lr:0.04,data:100,residual:0.01,flux:10}
      case: tuning_waves,tuning_queue,tuning_tube
