_target_: wepinn.DiffPINN
