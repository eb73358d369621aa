_target_: wepinn.RelaxNN
residual_weight: 1.0
flux_weight: 20.0
