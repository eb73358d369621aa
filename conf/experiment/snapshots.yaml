# @package _global_
# The paper's five-method figure: a fan, merging shocks, and their interaction.
# Every row has the same optimiser.
finish: none

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/snapshots_${size.name}}
  sweeper:
    params:
      case: interactions
      method: diffpinn,vpinn,wpinn,wepinn_no_entropy,wepinn
