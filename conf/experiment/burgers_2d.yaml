# @package _global_
# The paper's table and figure for 2D Burgers.
# Every row has the same optimiser.
finish: none

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/burgers_2d_${size.name}}
  sweeper:
    params:
      case: disk,egg_box
      method: diffpinn,vpinn,wepinn_no_entropy,wepinn
