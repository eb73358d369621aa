accelerator: auto # a CUDA GPU if there is one and the step is large, else the CPU
devices: 1 # more than one shards the grid, with DDP
strategy: auto # ddp, the only one, whenever there are several devices
threads: auto # for each device: one for a small step, else its share of the cores
compile: auto # the loss, if the plan is long enough for that to pay; or true, false
checkpoint_seconds: 10
evaluations: 10 # how often to score a run while it trains
progress_bar: true
