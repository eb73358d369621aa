kind: adam
lr: 0.02
betas: [0.9, 0.999]
schedule: steps
