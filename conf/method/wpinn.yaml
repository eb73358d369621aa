_target_: wepinn.WPINN
form: dual_norm # or kruzhkov, for scalar laws
adversary_steps: 8
adversary_lr: 0.004
adversary_width: 24
adversary_depth: 3
reset_every: 2000
data_weight: 0.3
