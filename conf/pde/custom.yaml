_target_: wepinn.CustomLaw
flux: ??? # a formula in u
