# @package _global_
# The paper's Dirichlet table.
# Every row has the same optimiser.
finish: none

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/dirichlet_table_${size.name}}
  sweeper:
    params:
      ic.seed: ${seeds:${oc.select:size.first_seed,0},${size.table_samples}}
      pde: advection,burgers,lwr
      ic: riemann,sigmoid
      method: diffpinn,vpinn,wpinn,wepinn_no_entropy,wepinn
