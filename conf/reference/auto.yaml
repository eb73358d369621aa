kind: auto # set by the option
cells: null # the cells of a numerical reference
