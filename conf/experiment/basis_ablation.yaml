# @package _global_
# The paper's table of Chebyshev against trigonometric test functions.
# Every row has the same optimiser.
finish: none

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/basis_ablation_${size.name}}
  sweeper:
    params:
      ic.seed: ${seeds:${oc.select:size.first_seed,0},${size.ablation_samples}}
      pde: advection,burgers,lwr
      ic: riemann,sigmoid
      basis: chebyshev,trig
