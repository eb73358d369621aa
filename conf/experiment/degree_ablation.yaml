# @package _global_
# The paper's table of test-function degrees.
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/degree_ablation_${size.name}}
  sweeper:
    params:
      ic.seed: ${seeds:${oc.select:size.first_seed,0},${size.ablation_samples}}
      pde: burgers,lwr
      ic: trig,fourier,bell,pwc
      basis.degree: 4,8,16,32
