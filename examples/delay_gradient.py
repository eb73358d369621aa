"""How the delay in a jam grows with the demand. Two lanes become one at x = 0.7."""

import torch

import wepinn

law = wepinn.LWR(rho_max="where(x<0.7, 1, 0.5)")
ends = {"left": "demand", "right": "outflow"}
family = {"demand": (0.2, 0.35)}  # as the density of the traffic that arrives
problem = wepinn.Problem(law, "where(x<0.7, demand, 0.25)", t_end=2, boundary=ends, family=family)
solution = wepinn.solve(problem)


def lost_time(state, x):
    """Vehicles at density u drive at 1 - u, and so each loses the share u of its time."""
    return state[..., 0] ** 2


times = torch.linspace(0, 2, 9)
demand = torch.tensor(0.3, requires_grad=True)
delay = torch.trapezoid(solution.integral(times, (0, 0.7), lost_time, demand=demand), times)
delay.backward()  # much of this gradient comes from the tail of the jam, which moves
print(f"The delay is {delay.item():.4f}, and grows by {demand.grad:.4f} for each unit of demand.")
