# Each parameter is a number, a formula in x and t, or a table such as {path:limits.csv}.
_target_: wepinn.LWR
v_max: 1.0
rho_max: 1.0
diagram: null # greenshields, unless it is triangular or newell
wave_speed: null # for those two: how fast waves run upstream through a jam
source: null # a formula in t, x and u
viscosity: null
bed: null # for shallow water only
area: null # a cross-section: a formula in x, or {path:area.csv}
