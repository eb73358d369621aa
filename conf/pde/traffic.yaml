# A real road, from sensors. A parameter that is null is learned.
_target_: wepinn.Traffic
v_max: null
rho_max: null
wave_speed: null # how fast waves run upstream through a jam
source: null # these three are for other laws
viscosity: null
bed: null
