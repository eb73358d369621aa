kind: adam
lr: 1.0e-3
betas: [0.9, 0.999]
schedule: steps # times 0.3 after each third of the run
