_target_: wepinn.RandomFamily # the class, which may be your own
family: fourier # the kind of random data
seed: 0 # the seed of the random data
