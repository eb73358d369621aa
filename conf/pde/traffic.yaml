# A real road, from sensors. A parameter that is null is learned.
_target_: wepinn.Traffic
v_max: null
rho_max: null
wave_speed: null
lanes: null # a number, formula or table; rho_max is then for one lane
source: null
viscosity: null
bed: null
