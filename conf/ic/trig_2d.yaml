_target_: wepinn.Formulas
formula: 0.25*sin(2*pi*x)*sin(2*pi*y)
