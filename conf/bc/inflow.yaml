# Light traffic enters, and leaves freely.
defaults:
  - sides
  - _self_

left: 0.2
