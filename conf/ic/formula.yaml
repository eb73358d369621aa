_target_: wepinn.Formulas
formula: ??? # a formula in x and y for each variable
