_target_: wepinn.Formulas
formula: ??? # in x (and y); for a system, a list with one for each variable
