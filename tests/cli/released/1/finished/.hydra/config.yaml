seed: 0
domain:
  x:
  - -1
  - 1
  'y': null
  t_end: 0.45
bc: dirichlet
ic:
  _target_: wepinn.Steps
  breaks:
  - 0
  states:
  - 1
  - 0
pde:
  _target_: wepinn.Burgers
method:
  _target_: wepinn.WEPINN
basis:
  kind: trig
  degree: 32
  projection: matrix
grid:
  quadrature: cells
  t: 32
  x: 64
  follow_waves: true
weighting:
  form: damped
  damping: 0.5
entropy:
  tests: bumps
  weight: 50
loss:
  initial: 0.03
  data: 10.0
  pointwise: 1.0e-05
  variance: 0.003
  mixing: 1.0e-05
  separation: 0
  steepness: 2.0e-05
network:
  kind: branching
  width: 24
  depth: 6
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
  max_steps: 10
reference:
  kind: auto
  cells: null
logger:
  kind: csv
size:
  name: laptop
  table_samples: 3
  ablation_samples: 2
