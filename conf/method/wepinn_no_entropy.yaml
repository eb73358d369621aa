_target_: wepinn.WEPINNNoEntropy
