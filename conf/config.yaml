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

seed: 0
effort: 1 # about how many times the default's time to spend
finish: auto # after the optimiser: none, lbfgs or gauss_newton
tolerance: null # a relative L1 error, to raise the effort until it is met
dry_run: false # print what was read and the plan, and train nothing
optimized_metric: null # what a job returns to a search, such as rel_l1
animation: false # also write solution.gif
init_from: null # a run folder, solution.npz or checkpoint whose weights to start from
family: null # names with ranges, {a:[0.1,0.4]}, which may stand in the law and the data
learn: null # with sensors, parameters of the law: [v_max], or with bounds {v_max:[0.5,2]}

grid:
  fixed: false # one grid for all steps of a window, for a method with state at each point

domain:
  x: null # [0, 1], or the span of the file for ic=file
  y: null # follows x
  t_end: 1.0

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
