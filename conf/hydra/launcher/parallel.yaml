# Jobs side by side: one for each GPU, or else one for each core.
defaults:
  - joblib

n_jobs: ${job_slots:${trainer.accelerator},${trainer.devices},${trainer.threads}}
batch_size: 1
