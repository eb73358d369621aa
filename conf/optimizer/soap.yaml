kind: soap # set by the option
lr: ${by_law:{scalar:0.04,system:0.03,plane:0.03,diffpinn:0.04,vpinn:0.07,wpinn:0.02,pinn_we:0.04,relaxnn:0.02,cvpinn:0.02}} # the peak learning rate; each baseline has its own
betas: [0.95, 0.95] # the decay rates of the two moments
schedule: cosine # cosine, constant, or steps: times 0.3 after each third
