stop: # Lightning's EarlyStopping
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: loss/total
  min_delta: 0.0
  patience: 10 # epochs of 50 steps
