"""A shock tube whose diaphragm, right state and gas are uncertain, from one training."""

import numpy as np

import wepinn

family = {"edge": (0.45, 0.55), "r": (0.1, 0.15), "q": (0.08, 0.12), "g": (1.3, 1.67)}
data = wepinn.Steps(["edge"], [[1, 0, 1], ["r", 0, "q"]])
solution = wepinn.solve(wepinn.Problem(wepinn.Euler(gamma="g"), data, t_end=0.2, family=family))
solution.plot("uncertain_tube.png")

places = np.linspace(0.1, 0.9, 5)
mean, deviation = solution.moments(0.2, places)
for x, middle, spread in zip(places, mean[:, 2], deviation[:, 2], strict=True):
    print(f"The pressure at x = {x:.1f} is {middle:.3f} ± {spread:.3f}.")
print(solution.member(edge=0.5, r=0.125, q=0.1, g=1.4))  # Sod's tube
