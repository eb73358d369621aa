_target_: lightning.pytorch.loggers.TensorBoardLogger # and the CSV history too
name: tensorboard
version: "" # so that a resumed run carries on in the same place
default_hp_metric: false
