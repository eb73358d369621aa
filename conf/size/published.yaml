# The size of multirun/published/README.md. Tune nothing on these seeds.
name: published
first_seed: 7000
table_samples: 5
ablation_samples: 5
