kind: none
cells: null
