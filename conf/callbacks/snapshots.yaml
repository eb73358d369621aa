snapshots: # Lightning's ModelCheckpoint
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  every_n_train_steps: 250
  save_top_k: -1
  filename: "{step}"
