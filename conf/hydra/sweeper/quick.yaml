# Every combination of the swept options, as with Hydra's basic sweeper, but a quicker start.
defaults:
  - basic

_target_: hydra_plugins.wepinn_sweeps.QuickSweeper
