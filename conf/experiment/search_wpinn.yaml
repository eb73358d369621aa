# @package _global_
# The search for WPINN's defaults. Add trials at the end.
defaults:
  - override /method: wpinn

networks: # of about the same number of weights
  branching: {kind: branching, width: 24, depth: 6, branches: 6}
  plain: {kind: branching, width: 24, depth: 6, branches: 1}
  residual: {kind: residual, width: 24, depth: 3, activation: tanh}
network: ${networks.${trial.net}}
optimizer:
  lr: ${trial.lr}
method:
  data_weight: ${trial.data}
  adversary_lr: ${trial.adv_lr}
  adversary_steps: ${trial.adv_steps}
  adversary_width: ${trial.adv_width}
  reset_every: ${trial.reset}

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/search_wpinn_${size.name}}
  sweeper:
    params:
      +trial: >-
        {net:branching,lr:0.04,data:1,adv_lr:0.015,adv_steps:4,adv_width:16,reset:500},
        {net:branching,lr:0.01,data:0.1,adv_lr:0.015,adv_steps:4,adv_width:16,reset:2000},
        {net:branching,lr:0.01,data:1,adv_lr:0.004,adv_steps:4,adv_width:32,reset:2000},
        {net:plain,lr:0.004,data:0.1,adv_lr:0.03,adv_steps:2,adv_width:16,reset:250},
        {net:residual,lr:0.004,data:1,adv_lr:0.015,adv_steps:4,adv_width:16,reset:2000},
        {net:branching,lr:0.01,data:0.1,adv_lr:0.004,adv_steps:4,adv_width:32,reset:2000},
        {net:branching,lr:0.02,data:0.3,adv_lr:0.004,adv_steps:8,adv_width:24,reset:2000},
        {net:branching,lr:0.02,data:0.1,adv_lr:0.004,adv_steps:4,adv_width:32,reset:2000},
        {net:branching,lr:0.01,data:0.03,adv_lr:0.002,adv_steps:4,adv_width:32,reset:2000}
      case: tuning_waves,tuning_queue,tuning_tube
