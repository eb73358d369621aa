seed: 0
effort: 1
finish: auto
tolerance: null
dry_run: false
animation: false
init_from: null
learn: null
domain:
  x: null
  'y': null
  t_end: null
bc: unknown
ic:
  _target_: wepinn.sensors.problem.UnknownState
pde:
  _target_: wepinn.Traffic
  v_max: null
  rho_max: null
  wave_speed: null
  source: null
  viscosity: null
  bed: null
sensors:
  kind: file
  path: loops.csv
  holdout: 0.1
  start: null
  columns: null
  missing: null
  stations: null
  road: null
  direction: auto
  vehicle_length: null
  time_unit: null
  decimal: null
  sheet: null
  axes: null
method:
  _target_: wepinn.WEPINN
basis:
  kind: trig
  degree: 4
  projection: matrix
grid:
  quadrature: cells
  t: 8
  x: 16
  follow_waves: true
  windows: 2
weighting:
  form: damped
  damping: 0.5
entropy:
  tests: bumps
  weight: 200
loss:
  initial: 0.03
  local: 0
  data: 100.0
  pointwise: 1.0e-06
  pointwise_every: 8
  variance: 0.003
  mixing: 1.0e-05
  separation: 0.0002
  steepness: 4.0e-05
  misfit: 0.3
  bending: 0.0001
  guess: 5.0
  diagram: 0.01
network:
  kind: branching
  width: 6
  depth: 2
  branches: 1
optimizer:
  kind: soap
  lr: 0.03
  betas:
  - 0.95
  - 0.95
  schedule: cosine
trainer:
  accelerator: auto
  devices: 1
  strategy: auto
  threads: auto
  checkpoint_seconds: 10
  evaluations: 10
  progress_bar: false
  max_steps: 12
reference:
  kind: auto
  cells: null
logger:
  kind: csv
callbacks: {}
size:
  name: laptop
  first_seed: 0
  table_samples: 3
  ablation_samples: 2
