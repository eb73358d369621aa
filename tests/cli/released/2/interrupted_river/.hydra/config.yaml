seed: 0
animation: false
init_from: null
learn: null
domain:
  x:
  - 0
  - 25
  'y': null
  t_end: 40
bc:
  left:
    q: 0.18
  right:
    h: 0.33
  bottom: null
  top: null
ic:
  _target_: wepinn.Formulas
  formula:
  - 0.33-max(0,0.2-0.05*(x-10)**2)
  - '0'
pde:
  _target_: wepinn.ShallowWater
  gravity: 9.81
  source: null
  viscosity: null
  bed: max(0,0.2-0.05*(x-10)**2)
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
  weight: 300
loss:
  initial: 0.03
  local: 0.0001
  data: 100.0
  pointwise: 1.0e-06
  pointwise_every: 8
  variance: 0.004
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
  branches: 8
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
