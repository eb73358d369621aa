kind: adam
lr: 0.02 # for a small network; network=residual has the paper's rate
betas: [0.9, 0.999]
schedule: steps # times 0.3 after each third of the run
