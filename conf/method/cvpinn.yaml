_target_: wepinn.CVPINN
box_cells: 8
residual_weight: 1.0
entropy_weight: 1.0
variation_weight: 1.0
