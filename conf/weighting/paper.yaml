form: mean_norm
warm_up: 0.5 # the share of the steps over which the shorter test functions join
