accelerator: auto # cpu or cuda
devices: 1 # more than one shard the grid
strategy: auto # ddp, whenever there are several devices
threads: auto # the threads of each device
compile: auto # whether the loss is compiled
checkpoint_seconds: 10 # the time between checkpoints
evaluations: 10 # how often a run is scored while it trains
progress_bar: true # whether to show one
