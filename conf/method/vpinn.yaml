_target_: wepinn.VPINN
