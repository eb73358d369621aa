kind: wandb # and the CSV history too
project: wepinn
entity: null
mode: auto # online when logged in, else offline
tags: []
