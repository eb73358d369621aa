form: mean_square
weight: 300.0 # squares are far smaller than norms, and the other terms would drown them
