_target_: wepinn.LWR
v_max: 1.0
rho_max: 1.0
