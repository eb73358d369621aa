seed: 0
animation: false
init_from: null
learn:
- v_max
domain:
  x:
  - 0
  - 1
  'y': null
  t_end: 3
bc: periodic
ic:
  _target_: wepinn.Formulas
  formula: 0.1+0.8*exp(-25*(x-0.5)**2)
pde:
  _target_: wepinn.LWR
  v_max: 1.0
  rho_max: 1.0
  source: null
  viscosity: null
  bed: null
sensors:
  kind: synthetic
  count: 4
  places: null
  times: 101
  quantities: null
  noise: 0.02
  seed: 0
  known: []
  guess: null
  holdout: 0.1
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
  separation: 0
  steepness: 2.0e-05
  misfit: 0.3
  bending: 0.0001
  guess: 5.0
  diagram: 0.01
network:
  kind: branching
  width: 6
  depth: 2
  branches: 6
optimizer:
  kind: soap
  lr: 0.04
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
  kind: none
  cells: null
logger:
  kind: csv
callbacks: {}
size:
  name: laptop
  first_seed: 0
  table_samples: 3
  ablation_samples: 2
