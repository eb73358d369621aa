_target_: wepinn.WEPINN
