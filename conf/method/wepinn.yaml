_target_: wepinn.WEPINN # the class, which may be your own
