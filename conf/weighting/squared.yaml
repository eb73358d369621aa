form: mean_square
