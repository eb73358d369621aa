# Traffic arrives on the left; on the right, a density of 1 is a red light.
defaults:
  - sides
  - _self_

left: "0.2+0.08*sin(2.5*t)"
right: "1.0*((t>0.3)&(t<1)|(t>1.7)&(t<2.3))"
