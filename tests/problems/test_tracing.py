"""What a training step calls of a problem must trace as one graph, and stay on its device."""

import torch

import wepinn
from wepinn.problems.coefficients import flux_of
from wepinn.problems.godunov import allowed, crossing, godunov


class PSystem(wepinn.SystemLaw):
    variables = ("v", "u")

    def flux(self, state, axis):
        return torch.stack([-state[1], 1 / state[0]])


def test_laws_ends_and_sources_trace_as_one_graph():
    water = wepinn.ShallowWater(manning=0.03, source=[0, "where(0<x<0.5&t>0,-h,1)"], bed="x")
    river = wepinn.Problem(water, ["2", "0"], boundary={"left": {"q": 1}, "right": "wall"})
    tube = wepinn.Problem(wepinn.Euler(), ["1", "0", "1"], boundary={"left": {"u": 0.5}})
    road = wepinn.Problem(wepinn.CustomLaw("(1+x)*u*(1-u)"), "0.2", boundary="outflow")
    own = PSystem()

    def step(state):
        results = [river.source(state[:2], state[1:], water), own.wave_speeds(state[:2], 0)]
        results += [end.outside(state[:2], state[2:]) for end in river.ends[0]]
        results.append(tube.ends[0][0].outside(state, state[:1]))
        law, turns = road.coefficients.law_with(state[2:]), torch.full_like(state[:1], 0.5)
        results.append(law.wave_speeds(state[:1], 0))
        results.append(godunov(flux_of(law), state[0], state[1], turns))
        results.append(crossing(allowed(flux_of(law), state[0], turns, (0, 1), False), False))
        return results

    state = torch.linspace(0.1, 0.9, 24).view(3, 2, 4).requires_grad_()
    traced = torch.compile(step, fullgraph=True, backend="eager")
    torch.testing.assert_close(traced(state), step(state))
    with torch.inference_mode():
        torch.testing.assert_close(own.wave_speeds(torch.ones(2, 1), 0)[:, 0].tolist(), [-1.0, 1.0])
