_target_: wepinn.CustomLaw
flux: ??? # a formula in u, x and t; in 2D, one for each axis
source: null
viscosity: null
bed: null
area: null
