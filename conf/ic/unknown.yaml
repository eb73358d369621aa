# No initial data. This needs sensors.
_target_: wepinn.problems.sensors.problem.UnknownState
