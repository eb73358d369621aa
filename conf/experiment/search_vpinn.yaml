# @package _global_
# The search for VPINN's defaults. Add trials at the end.
defaults:
  - override /method: vpinn

networks: # of about the same number of weights
  branching: {kind: branching, width: 24, depth: 6, branches: 6}
  plain: {kind: branching, width: 24, depth: 6, branches: 1}
  residual: {kind: residual, width: 24, depth: 3, activation: tanh}
network: ${networks.${trial.net}}
optimizer:
  lr: ${trial.lr}
loss:
  data: ${trial.data}
  pointwise: ${trial.pointwise}

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/search_vpinn_${size.name}}
  sweeper:
    params:
      +trial: >-
        {net:branching,lr:0.04,data:10,pointwise:1e-5},
        {net:branching,lr:0.02,data:1000,pointwise:1e-6},
        {net:branching,lr:0.04,data:10,pointwise:1e-4},
        {net:plain,lr:0.02,data:100,pointwise:1e-5},
        {net:residual,lr:0.01,data:100,pointwise:1e-5},
        {net:branching,lr:0.04,data:100,pointwise:1e-6},
        {net:branching,lr:0.02,data:10,pointwise:1e-5},
        {net:branching,lr:0.07,data:100,pointwise:3e-6},
        {net:branching,lr:0.02,data:10,pointwise:1e-6}
      case: tuning_waves,tuning_queue,tuning_tube
