kind: auto
cells: null
