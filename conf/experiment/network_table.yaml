# @package _global_
# Every method with the paper's kind of network and with ours, at about the same size.
# Every row has the same optimiser.
finish: none

hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/network_table_${size.name}}
  sweeper:
    params:
      ic.seed: ${seeds:${oc.select:size.first_seed,0},${size.ablation_samples}}
      network: small_residual,branching
      method: diffpinn,vpinn,wpinn,wepinn_no_entropy,wepinn
