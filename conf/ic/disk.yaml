_target_: wepinn.Formulas
formula: where((x-0.5)**2+(y-0.5)**2<0.04,0.5,0)
