hydra:
  run:
    dir: finished
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S-%f}
    subdir: ${hydra.job.num}
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: wepinn
    header: 'wepinn solves hyperbolic conservation laws with neural networks.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: '${hydra.help.header}

      == Configuration groups ==

      Compose your configuration from those groups (group=option)


      $APP_CONFIG_GROUPS


      == Config ==

      Override anything in the config (foo.bar=value)


      $CONFIG


      ${hydra.help.footer}

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: RUN
  searchpath: []
  callbacks:
    sweep:
      _target_: wepinn.experiments.sweep.SweepCallback
  output_subdir: null
  overrides:
    hydra:
    - hydra.run.dir=finished
    - hydra.mode=RUN
    task:
    - recipe=smoke
    - logger=csv
    - trainer.progress_bar=false
    - case=moving_shock
  job:
    name: run
    chdir: null
    override_dirname: case=moving_shock,logger=csv,recipe=smoke,trainer.progress_bar=false
    id: ???
    num: ???
    config_name: config
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: .
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: conf
      schema: file
      provider: main
    - path: ''
      schema: structured
      provider: schema
    output_dir: ./finished
    choices:
      experiment: null
      size: laptop
      case: moving_shock
      logger: csv
      reference: auto
      recipe: smoke
      trainer: auto
      optimizer: soap
      network: branching
      loss: tuned
      entropy: bumps
      weighting: damped
      quadrature: cells
      basis: trig
      method: wepinn
      pde: burgers
      ic: steps
      bc: dirichlet
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: none
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
