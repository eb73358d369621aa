_target_: wepinn.WPINN
form: dual_norm # for wpinn, dual_norm or kruzhkov
adversary_steps: 8 # WPINN's adversary's steps for each of the solution's
adversary_lr: 0.004 # the adversary's learning rate
adversary_width: 24 # the width of the adversary's layers
adversary_depth: 3 # the number of the adversary's layers
reset_every: 2000 # the steps after which the adversary starts afresh
data_weight: 0.3 # the weight of WPINN's misfits to the data
