tests: bumps # set by the option
weight: ${by_law:{scalar:50,system:300,plane:50,sensors:200}} # the weight of the entropy loss
