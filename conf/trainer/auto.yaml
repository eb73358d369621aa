accelerator: auto # a CUDA GPU if there is one, else the CPU
devices: 1 # more than one shards the grid, with DDP
threads: 1 # CPU threads for each device
checkpoint_seconds: 10
evaluations: 10 # how often to score a run while it trains
progress_bar: true
