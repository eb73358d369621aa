# Both ends are held at 0.
defaults:
  - sides
  - _self_

left: 0
right: 0
