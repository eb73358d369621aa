initial: 0.03 # the weight of WEPINN's initial misfit
local: ${by_law:{scalar:1e-4,system:1e-4,plane:1e-4,sensors:0}} # the weight of the balances of smooth cells
data: 100.0 # the weight of the data in every baseline but WPINN
pointwise: 3.0e-6 # the weight of Diff-PINN's loss within VPINN's
pointwise_every: 8 # that term takes one column of the grid in this many
# These four act only on a network with branches.
variance: ${by_law:{scalar:1e-2,system:4e-3,plane:2e-2,plane_system:6e-3,sensors:3e-3}} # the final weight of the variance of the branches
mixing: 1.0e-5 # the early reward for spread gates
separation: ${by_law:{scalar:0,system:2e-4,plane:0}} # the late penalty on spread gates
steepness: ${by_law:{scalar:2e-5,system:4e-5,plane:2e-5}} # the final weight of the term that steepens contacts
# These act only with sensors, and the last three are relative to the first.
misfit: 0.3 # the weight of the readings, on which bending, guess and diagram are factors
bending: 1.0e-4 # keeps noise from being taken for waves
guess: 5.0 # the pull towards a classical fit to the readings
diagram: 0.01 # the pull towards a real road's fundamental diagram
