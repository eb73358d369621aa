"""The speed limit in a work zone that makes the jam before it least costly.

Drivers keep longer gaps at a higher limit, so the zone's capacity is greatest in between.
"""

import torch

import wepinn

law = wepinn.LWR(v_max="where(x<0.7, 1, limit)", rho_max="where(x<0.7, 1, 1.2-limit)")
initial, ends = "where(x<0.7, 0.2, 0.1)", {"left": 0.2, "right": "outflow"}
problem = wepinn.Problem(law, initial, t_end=2, boundary=ends, family={"limit": (0.3, 0.8)})
solution = wepinn.solve(problem)

times = torch.linspace(0, 2, 9)
limit = torch.tensor(0.35, requires_grad=True)
optimizer = torch.optim.SGD([limit], lr=0.5)
for _ in range(12):
    lost = solution.integral(times, (0, 0.7), lambda state, x: state[..., 0] ** 2, limit=limit)
    optimizer.zero_grad()
    torch.trapezoid(lost, times).backward()
    optimizer.step()
    limit.data.clamp_(0.3, 0.8)
print(f"The jam costs least at a limit of {limit.item():.3f}.")
