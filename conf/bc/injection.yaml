# A state of 1 enters on the left, and waves leave on the right.
defaults:
  - sides
  - _self_

left: 1
right: outflow
