_target_: wepinn.CVPINN
box_cells: 16 # the cells along each side of cvpinn's boxes
residual_weight: 30.0 # the weight of the law in pinn_we, relaxnn and cvpinn
entropy_weight: 10.0 # the weight of the entropy that cvpinn's boxes create
variation_weight: 0.01 # the weight of growing total variation in cvpinn
