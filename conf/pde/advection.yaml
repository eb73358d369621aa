_target_: wepinn.Advection
speed: 0.5 # the speed of advection
source: null
viscosity: null
bed: null
area: null
