# @package _global_
# The whole suite: 22 problems by three seeds. Its first twelve jobs are those of benchmark.
defaults:
  - benchmark
  - _self_

hydra:
  sweep:
    dir: ${variant:multirun/benchmark_full}
  sweeper:
    params:
      seed: 6101,6102,6103
      +problem: >-
        v1/breaking,v1/platoons,v1/transonic,v1/cubic,v1/gate,v1/forced,
        v1/layer,v1/tube,v1/bores,v1/echo,v1/sill,v1/patch,
        v1/transport,v1/crest,v1/sawtooth,v1/slug,v1/ramp,v1/diffusing,
        v1/parting,v1/sound,v1/twist,v1/splash
