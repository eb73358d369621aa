# @package _global_
# Error against time for each method as the effort grows, beside finite volumes.
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/convergence_${size.name}}
  sweeper:
    params:
      method: diffpinn,vpinn,wepinn
      effort: 0.25,1,4,16
