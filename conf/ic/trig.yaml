_target_: wepinn.RandomFamily
family: trig
seed: 0
