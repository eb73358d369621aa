# @package _global_
# The search for Diff-PINN's defaults. Add trials at the end.
defaults:
  - override /method: diffpinn

networks: # of about the same number of weights
  branching: {kind: branching, width: 24, depth: 6, branches: 6}
  plain: {kind: branching, width: 24, depth: 6, branches: 1}
  residual: {kind: residual, width: 24, depth: 3, activation: tanh}
network: ${networks.${trial.net}}
optimizer:
  lr: ${trial.lr}
loss:
  data: ${trial.data}

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/search_diffpinn_${size.name}}
  sweeper:
    params:
      +trial: >-
        {net:branching,lr:0.04,data:10},
        {net:branching,lr:0.01,data:1},
        {net:branching,lr:0.003,data:100},
        {net:plain,lr:0.02,data:1},
        {net:residual,lr:0.01,data:10},
        {net:branching,lr:0.04,data:100},
        {net:branching,lr:0.01,data:1000},
        {net:plain,lr:0.01,data:100},
        {net:branching,lr:0.01,data:30}
      case: tuning_waves,tuning_queue,tuning_tube
