# Each end is outflow, wall, a number, a formula in t, a list with one for each variable,
# some variables by name such as {q:0.18}, or a table such as {path:inflow.csv}.
left: outflow
right: outflow
bottom: null # in 2D, outflow unless set
top: null
