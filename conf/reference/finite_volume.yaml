kind: finite_volume
cells: null
