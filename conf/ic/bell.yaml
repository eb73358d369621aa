_target_: wepinn.RandomFamily
family: bell
seed: 0
