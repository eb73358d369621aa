_target_: lightning.pytorch.loggers.TensorBoardLogger # the class, which may be your own
name: tensorboard # an argument of TensorBoardLogger
version: "" # an argument of TensorBoardLogger
default_hp_metric: false # an argument of TensorBoardLogger
