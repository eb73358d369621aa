_target_: wepinn.WPINN
form: dual_norm # or kruzhkov, for scalar laws
adversary_steps: 4
adversary_lr: 0.015
adversary_width: 16
adversary_depth: 3
reset_every: 500
data_weight: 1.0
