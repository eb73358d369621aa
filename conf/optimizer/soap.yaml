kind: soap
lr: ${by_law:{scalar:0.04,system:0.03,plane:0.03,diffpinn:0.04,vpinn:0.07,wpinn:0.02,pinn_we:0.02,relaxnn:0.02,cvpinn:0.02}}
betas: [0.95, 0.95]
schedule: cosine
