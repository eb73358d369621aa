_target_: wepinn.OperatorMethod
load: null # the run folder of a trained operator, to answer with and not to train
range: null # [low, high]: the states to train on, if more than the data's
cells: null # of a hop; the data choose from 256 to 2,048
profiles: 6 # random ones in each step
