_target_: wepinn.OperatorMethod
load: null # the folder of a trained operator to answer with
range: null # the lowest and highest state that the operator trains on
cells: null # the cells of the operator's hops
profiles: 6 # the operator's random profiles in each step
