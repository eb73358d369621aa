# @package _global_
# How the error depends on the number of detectors, and on their noise.
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${variant:multirun/sensors_${size.name}}
  sweeper:
    params:
      case: ring
      sensors: synthetic
      sensors.count: 2,4,8
      sensors.noise: 0.005,0.02,0.08
