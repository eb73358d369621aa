# @package _global_
# The paper's periodic table.
finish: none # so that every row has the same optimiser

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
