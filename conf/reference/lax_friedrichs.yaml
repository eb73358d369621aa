kind: lax_friedrichs
cells: null
