# @package _global_
# Two rarefactions and a non-convex flux, with and without the entropy loss.
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/entropy_ablation_${size.name}}
  sweeper:
    params:
      case: weak_fan,fan,two_inflections
      method: wepinn_no_entropy,wepinn
