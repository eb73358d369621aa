# @package _global_
# The entropy ablation with the paper's whole recipe, on a narrower network and fewer steps.
defaults:
  - override /recipe: paper

network:
  width: 32
grid:
  t: 96
trainer:
  max_steps: 3000

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/entropy_residual_${size.name}}
  sweeper:
    params:
      case: weak_fan,fan
      method: wepinn_no_entropy,wepinn
