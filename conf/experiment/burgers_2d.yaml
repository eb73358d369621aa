# @package _global_
# The paper's table and figure for 2D Burgers.
finish: none # so that every row has the same optimiser

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/burgers_2d_${size.name}}
  sweeper:
    params:
      case: disk,egg_box
      method: diffpinn,vpinn,wepinn_no_entropy,wepinn
