# No initial data. This needs sensors.
_target_: wepinn.inverse.problem.UnknownState
