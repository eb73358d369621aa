# A real road, from sensors. A parameter that is null is learned.
_target_: wepinn.Traffic
v_max: null
rho_max: null
wave_speed: null # how fast waves run upstream through a jam
lanes: null # a number, a formula in x or a table; rho_max is then for one lane
source: null # what ramps add: a formula in t and x
viscosity: null # these two are for other laws
bed: null
