# A later group may choose an earlier one: sensors or pde -> ic -> bc, and recipe -> loss -> its parts.
# Whatever is typed on the command line wins.
defaults:
  - _self_
  - sweeping
  - bc: periodic
  - ic: fourier
  - pde: burgers
  - sensors: null
  - method: wepinn
  - basis: trig
  - quadrature: cells
  - weighting: damped
  - entropy: bumps
  - loss: tuned
  - optimizer: soap
  - network: branching
  - trainer: auto
  - recipe: fast
  - reference: auto
  - logger: wandb
  - callbacks: none
  - case: null
  - size: laptop
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0 # decides the first weights and all that a method draws
effort: 1 # about how many times the default's time to spend
finish: auto # the second optimiser: none, lbfgs or gauss_newton
tolerance: null # a relative L1 error, to raise the effort until it is met
dry_run: false # print what was read and the plan, and train nothing
optimized_metric: null # what a job returns to a search
animation: false # whether to write solution.gif
init_from: null # a run folder, solution.npz or checkpoint to start from
family: null # names with their ranges, such as {a:[0.1,0.4]}
learn: null # what to learn of the law from sensors

grid:
  fixed: false # whether all steps of a window have the same points

domain:
  x: null # the interval; if unset, [0, 1] or the span of a file
  y: null # the second interval, domain.x if unset
  t_end: 1.0 # the last time; 1 unless the data bring their own

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S-%f}
    subdir: ${hydra.job.num}
  # A job writes .hydra/ itself, once it knows that the folder holds no other run.
  output_subdir: null
  job:
    name: run
  callbacks:
    run:
      _target_: wepinn.cli.main.RunCallback
    sweep:
      _target_: wepinn.cli.sweep.SweepCallback
  help:
    app_name: wepinn
    header: "wepinn solves hyperbolic conservation laws with neural networks.\n"
