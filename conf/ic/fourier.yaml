_target_: wepinn.RandomFamily
family: fourier
seed: 0
