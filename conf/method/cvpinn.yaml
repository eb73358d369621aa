_target_: wepinn.CVPINN
box_cells: 16
residual_weight: 30.0
entropy_weight: 10.0
variation_weight: 0.01
