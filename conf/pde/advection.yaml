_target_: wepinn.Advection
speed: 0.5
