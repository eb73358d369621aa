form: mean_square
# Squares are far smaller than norms, and the other terms would drown them.
weight: 300.0 # a factor on the weak loss of weighting=squared
