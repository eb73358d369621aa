_target_: wepinn.Burgers
source: null # a formula in t, x and u
viscosity: null
bed: null # for shallow water only
area: null # a cross-section: a formula in x, or {path:area.csv}
