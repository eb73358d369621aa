# @package _global_
# The search for the defaults of PINNs-WE. Add trials at the end.
defaults:
  - override /method: pinn_we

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
  compression: ${trial.k}
  residual_weight: ${trial.residual}
  jump_weight: ${trial.jump}
  totals_weight: ${trial.totals}

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/search_pinn_we_${size.name}}
  sweeper:
    params:
      +trial: >-
        {net:branching,lr:0.04,data:100,k:1,residual:10,jump:10,totals:100},
        {net:branching,lr:0.01,data:10,k:0.2,residual:1,jump:10,totals:10},
        {net:branching,lr:0.02,data:100,k:5,residual:10,jump:1,totals:1000},
        {net:plain,lr:0.02,data:100,k:1,residual:10,jump:10,totals:100},
        {net:residual,lr:0.01,data:100,k:0.2,residual:1,jump:1,totals:100},
        {net:plain,lr:0.04,data:100,k:1,residual:10,jump:10,totals:100},
        {net:plain,lr:0.02,data:100,k:1,residual:10,jump:40,totals:100},
        {net:plain,lr:0.02,data:100,k:2,residual:10,jump:10,totals:30},
        {net:plain,lr:0.02,data:30,k:0.5,residual:3,jump:10,totals:100}
      case: tuning_waves,tuning_queue,tuning_tube,tuning_flood
