initial: 0.03 # the initial misfit of WEPINN
local: ${by_law:{scalar:1e-4,system:1e-4,plane:1e-4,sensors:0}} # the balance of each smooth box
data: 100.0 # the initial and boundary misfits of every baseline but WPINN
pointwise: 3.0e-6 # Diff-PINN's loss within VPINN's
pointwise_every: 8 # that term takes one column of the grid in this many
# These four act only on a network with branches.
variance: ${by_law:{scalar:1e-2,system:4e-3,plane:2e-2,plane_system:6e-3,sensors:3e-3}}
mixing: 1.0e-5
separation: ${by_law:{scalar:0,system:2e-4,plane:0}}
steepness: ${by_law:{scalar:2e-5,system:4e-5,plane:2e-5}}
# These act only with sensors, and the last three are relative to the first.
misfit: 0.3
bending: 1.0e-4 # keeps noise from being taken for waves
guess: 5.0 # the distance from a road's estimate, or from a fit by finite volumes
diagram: 0.01 # pde=traffic: the distance from the fundamental diagram
