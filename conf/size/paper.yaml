# @package _global_
# A named experiment as the paper ran it. This needs GPUs.
defaults:
  - override /recipe: paper

size:
  name: paper
  first_seed: 0
  table_samples: 30
  ablation_samples: 30
