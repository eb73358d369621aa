# One SLURM task for each job. The job starts its own ranks, and submitit alone requeues it.
defaults:
  - submitit_slurm

_target_: hydra_plugins.wepinn_sweeps.SlurmLauncher
nodes: 1
tasks_per_node: 1
gpus_per_node: ${task_gpus:${trainer.accelerator},${trainer.devices}} # none for trainer=cpu
cpus_per_task: ${task_cores:4,${trainer.devices},${trainer.threads}} # at least 4
mem_gb: 8
timeout_min: 240
max_num_timeout: 5
