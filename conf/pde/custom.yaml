_target_: wepinn.CustomLaw
flux: ??? # a formula in u
source: null # a formula in t, x and u
viscosity: null
bed: null # for shallow water only
