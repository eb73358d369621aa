# Each parameter is a number, a formula in x and t, or a table such as {path:limits.csv}.
_target_: wepinn.LWR # the class, which may be your own
v_max: 1.0 # the speed on an empty road
rho_max: 1.0 # the density of a jam
diagram: null # greenshields if unset, triangular or newell
wave_speed: null # how fast waves run upstream through a jam
source: null # a formula for each conserved quantity
viscosity: null # the coefficient of diffusion of a scalar law
bed: null # the height of the ground under water
area: null # the cross-section of a duct
