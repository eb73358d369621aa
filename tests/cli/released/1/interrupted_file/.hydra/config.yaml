seed: 0
domain:
  x: null
  'y': null
  t_end: 1.0
bc: periodic
ic:
  _target_: wepinn.ProfileFile
  path: profile.csv
  decimal: null
pde:
  _target_: wepinn.Burgers
method:
  _target_: wepinn.WPINN
  form: dual_norm
  adversary_steps: 1
  adversary_lr: 0.015
  adversary_width: 16
  adversary_depth: 3
  reset_every: 500
  data_weight: 1.0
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
  max_steps: 70
reference:
  kind: auto
  cells: null
logger:
  kind: csv
size:
  name: laptop
  table_samples: 3
  ablation_samples: 2
note: mine
file_digest: d2d22926352da1fb
