# @package _global_
# The paper's periodic table.
# Every row has the same optimiser.
finish: none

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/periodic_table_${size.name}}
  sweeper:
    params:
      ic.seed: ${seeds:${oc.select:size.first_seed,0},${size.table_samples}}
      pde: advection,burgers,lwr
      ic: trig,fourier,bell,pwc
      method: diffpinn,vpinn,wepinn_no_entropy,wepinn
