# wandb sweep examples/search/wandb.yaml, and then the `wandb agent` command that it prints.
project: wepinn
method: bayes
run_cap: 20
metric:
  name: rel_l1
  goal: minimize
parameters:
  case:
    value: tuning_waves
  optimizer.lr:
    distribution: log_uniform_values
    min: 0.001
    max: 0.1
  network.width:
    values: [16, 24, 32]
  network.depth:
    min: 3
    max: 7
command:
  - wepinn
  - ${args}
