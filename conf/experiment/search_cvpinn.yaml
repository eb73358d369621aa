# @package _global_
# The search for the defaults of the control-volume PINN. Add trials at the end.
defaults:
  - override /method: cvpinn

networks: # of about the same number of weights
  branching: {kind: branching, width: 24, depth: 6, branches: 6} # a network among which a search chooses
  plain: {kind: branching, width: 24, depth: 6, branches: 1} # a network among which a search chooses
  residual: {kind: residual, width: 24, depth: 3, activation: tanh} # a network among which a search chooses
network: ${networks.${trial.net}}
optimizer:
  lr: ${trial.lr}
loss:
  data: ${trial.data}
method:
  box_cells: ${trial.box}
  residual_weight: ${trial.residual}
  entropy_weight: ${trial.entropy}
  variation_weight: ${trial.variation}

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/search_cvpinn_${size.name}}
  sweeper:
    params:
      +trial: >-
        {net:branching,lr:0.04,data:100,box:8,residual:1,entropy:1,variation:1},
        {net:branching,lr:0.02,data:100,box:16,residual:10,entropy:10,variation:0.01},
        {net:branching,lr:0.02,data:100,box:3,residual:1,entropy:1,variation:0.01},
        {net:plain,lr:0.02,data:100,box:8,residual:1,entropy:1,variation:0.01},
        {net:residual,lr:0.01,data:100,box:8,residual:10,entropy:1,variation:0.1},
        {net:branching,lr:0.04,data:100,box:16,residual:10,entropy:10,variation:0.01},
        {net:branching,lr:0.02,data:100,box:32,residual:100,entropy:100,variation:0.01},
        {net:plain,lr:0.02,data:100,box:16,residual:30,entropy:10,variation:0.01},
        {net:branching,lr:0.04,data:100,box:24,residual:100,entropy:30,variation:0.1}
      case: tuning_waves,tuning_queue,tuning_tube
