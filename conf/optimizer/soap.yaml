kind: soap
lr: ${by_law:{scalar:0.04,system:0.03,plane:0.03}}
betas: [0.95, 0.95]
schedule: cosine
