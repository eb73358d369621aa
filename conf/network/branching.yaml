kind: branching # set by the option
width: ${by_law:{scalar:24,system:24,plane:24,plane_system:32}} # the width of a layer; it follows init_from unless typed
depth: 6 # the hidden layers, or residual blocks
branches: ${by_law:{scalar:6,system:8,plane:6,road:1,relaxnn:1,cvpinn:1}} # the smooth states between which the network jumps
