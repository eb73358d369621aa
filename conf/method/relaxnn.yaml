_target_: wepinn.RelaxNN
residual_weight: 0.1
flux_weight: 30.0 # the weight of relaxnn's misfit to the flux
