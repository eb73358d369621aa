# @package _global_
# The fixed suite, for one method beside ours: twelve problems that no tuning has seen.
# It compares losses, on the same windows and steps.
finish: none

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/benchmark}
  sweeper:
    params:
      seed: 6101
      +problem: >-
        v1/breaking,v1/platoons,v1/transonic,v1/cubic,v1/gate,v1/forced,
        v1/layer,v1/tube,v1/bores,v1/echo,v1/sill,v1/patch
