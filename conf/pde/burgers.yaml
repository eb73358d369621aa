_target_: wepinn.Burgers
source: null
viscosity: null
bed: null
area: null
