kind: file
path: ${oc.select:ic.path,null} # a field in t and x; by default the file of the initial data
decimal: null # these are as for ic=file
sheet: null
axes: null
sample: null
spacing: null
columns: null
