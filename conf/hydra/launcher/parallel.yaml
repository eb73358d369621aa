# Jobs side by side, on all the cores and GPUs that memory allows.
_target_: hydra_plugins.wepinn_sweeps.ParallelLauncher
n_jobs: null # the most at once; by default, one for each core
