# How a sweep runs by default. In config.yaml itself, these would overrule an experiment's choices.
defaults:
  - override /hydra/launcher: parallel
  - override /hydra/sweeper: quick
