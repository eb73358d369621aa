# @package _global_
# Anderson's nozzle, from his rough first guess. It settles to a steady shock near x = 2.1.
defaults:
  - override /bc: sides
  - override /ic: formula
  - override /pde: euler

pde:
  area: 1+2.2*(x-1.5)**2
ic:
  formula:
    - where(x<1.5,min(1,1-0.366*(x-0.5)),where(x<2.1,0.634-0.702*(x-1.5),0.5892+0.10228*(x-2.1)))
    - 0.698/(1+2.2*(x-1.5)**2)/where(x<1.5,min(1,1-0.366*(x-0.5)),where(x<2.1,0.634-0.702*(x-1.5),0.5892+0.10228*(x-2.1)))
    - where(x<1.5,min(1,1-0.366*(x-0.5)),where(x<2.1,0.634-0.702*(x-1.5),0.5892+0.10228*(x-2.1)))*where(x<1.5,min(1,1-0.167*(x-0.5)),where(x<2.1,0.833-0.4908*(x-1.5),0.93968+0.0622*(x-2.1)))
bc:
  left: {rho: 1, p: 1}
  right: {p: 0.6784}
domain:
  x: [0, 3]
  t_end: 20
