# Each end is outflow, wall, a number, a formula in t, a list with one for each variable,
# some variables by name such as {q:0.18}, or a table such as {path:inflow.csv}.
left: outflow # what that end does; outflow if unset
right: outflow # what that end does; outflow if unset
bottom: null # what that end does; outflow if unset
top: null # what that end does; outflow if unset
