_target_: wepinn.Burgers
