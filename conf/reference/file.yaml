kind: file
path: ${oc.select:ic.path,null} # a field in t and x, ic.path if unset
decimal: null # "." or ",", if numbers could be read either way
sheet: null # the sheet of a workbook
axes: null # the order of a square array's axes, such as xt
sample: null # one member of a data set, from 0
spacing: null # the steps of a bare matrix, such as {t:5,x:20}
columns: null # which column holds what, and its unit
