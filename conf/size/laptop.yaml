# How many random initial conditions a named experiment takes for each cell.
name: laptop
first_seed: 0
table_samples: 3
ablation_samples: 2
