#!/bin/bash
# One run on two ranks, which outlasts its time limit. With wepinn's environment active:
#   sbatch --partition=NAME examples/slurm/train.sbatch case=quadrants effort=4
# For GPUs, add --gpus-per-node=2. Every task must see both, so do not use --gpus-per-task.
#SBATCH --job-name=wepinn
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
# At least 90 s before the limit, the run saves and puts this script back in the queue.
#SBATCH --signal=SIGUSR1@90
#SBATCH --requeue
#SBATCH --open-mode=append

srun wepinn trainer.progress_bar=false "$@"
