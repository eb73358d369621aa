_target_: wepinn.PINNWE
compression: 1.0
residual_weight: 10.0
jump_weight: 10.0
totals_weight: 100.0
