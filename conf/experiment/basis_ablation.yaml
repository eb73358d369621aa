# @package _global_
# The paper's table of Chebyshev against trigonometric test functions.
finish: none # so that every row has the same optimiser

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
