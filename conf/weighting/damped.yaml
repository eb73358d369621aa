form: damped # set by the option
damping: 0.5 # p in the weight (1 + ω²)^−p of the frequency ω
