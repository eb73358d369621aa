# @package _global_
# The paper's table and figure for Sod's shock tube.
# Every row has the same optimiser.
finish: none

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/sod_${size.name}}
  sweeper:
    params:
      case: sod
      method: diffpinn,vpinn,wpinn,wepinn_no_entropy,wepinn
