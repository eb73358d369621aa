# No initial data. This needs sensors.
_target_: wepinn.sensors.problem.UnknownState
