# A discharge enters on the left, and the depth is held on the right.
defaults:
  - sides
  - _self_

left: {q: 0.18}
right: {h: 0.33}
