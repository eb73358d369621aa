# @package _global_
# Two rarefactions, with and without the entropy loss.
hydra:
  mode: MULTIRUN
  sweep:
    dir: multirun/entropy_ablation_${size.name}
  sweeper:
    params:
      case: weak_fan,fan
      method: wepinn_no_entropy,wepinn
