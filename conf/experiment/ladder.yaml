# @package _global_
# From the paper's loss to the default, one change at a time, on equal steps and weights.
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/ladder_${size.name}}
  sweeper:
    params:
      seed: 6101
      +problem: v1/breaking,v1/transonic,v1/tube
      +rung: >-
        01_paper,02_soap,03_cells,04_damped,05_bumps,
        06_weights,07_branches,08_fronts,09_travel,10_finish
