# How many random initial conditions a named experiment takes for each cell.
name: laptop # ends the name of an experiment's folder
first_seed: 0 # the ic.seed of an experiment's first problem
table_samples: 3 # the problems for each entry of a table
ablation_samples: 2 # the problems for each entry of an ablation
