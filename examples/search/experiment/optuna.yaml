# @package _global_
# wepinn --config-dir examples/search experiment=optuna
defaults:
  - override /case: tuning_waves
  - override /hydra/sweeper: optuna

optimized_metric: rel_l1

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 20 # the first 10 are random
    n_jobs: 2 # trials that are proposed together, and that a launcher may run side by side
    params:
      optimizer.lr: tag(log, interval(1e-3, 1e-1))
      network.width: choice(16, 24, 32)
      network.depth: range(3, 7)
