_target_: wepinn.RandomFamily
family: pwc
seed: 0
