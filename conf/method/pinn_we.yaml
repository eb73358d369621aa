_target_: wepinn.PINNWE
compression: 1.0 # how much less pinn_we counts compressed flow
residual_weight: 10.0
jump_weight: 10.0 # the weight of pinn_we's Rankine-Hugoniot term
totals_weight: 100.0 # the weight of pinn_we's conservation of totals
