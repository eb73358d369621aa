# @package _global_
# Four states of a gas, parted by four shocks: configuration 4 of Lax and Liu.
defaults:
  - override /bc: outflow

ic:
  _target_: wepinn.Formulas
  formula:
    - where(y>0.5,where(x>0.5,1.1,0.5065),where(x>0.5,0.5065,1.1))
    - where(y>0.5,where(x>0.5,0,0.8939),where(x>0.5,0,0.8939))
    - where(y>0.5,where(x>0.5,0,0),where(x>0.5,0.8939,0.8939))
    - where(y>0.5,where(x>0.5,1.1,0.35),where(x>0.5,0.35,1.1))
domain:
  t_end: 0.25
