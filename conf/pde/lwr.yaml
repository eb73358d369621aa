_target_: wepinn.LWR
v_max: 1.0
rho_max: 1.0
source: null # a formula in t, x and u
viscosity: null
bed: null # for shallow water only
