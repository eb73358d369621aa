form: mean_norm
