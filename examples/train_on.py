"""Start from the weights of an earlier solution."""

import wepinn

problem = wepinn.Problem(wepinn.Burgers(), "0.5 + 0.25*sin(2*pi*x)")
rough = wepinn.solve(problem, steps=100)
better = wepinn.solve(problem, steps=400, init_from=rough)
print(rough, better, sep="\n")
