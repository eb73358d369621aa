"""The audit must tell a good solution from a better one, or it drops finishes that helped."""

import pytest
import torch
from helpers import plan_for, tensor

import wepinn
from wepinn.marching.audit import diagnose
from wepinn.problems.survey import Survey
from wepinn.training.tolerance import share_of_distance


def test_a_bore_that_comes_back_from_a_wall_leaves_almost_no_residual():
    """The three depths meet the shock conditions for g = 1."""

    def step(low, high):
        return (high - low) * ((low + high) / (2 * low * high)) ** 0.5

    u, deep = step(1, 1.5), tensor(2.0)
    for _ in range(40):
        deep = deep + u - step(1.5, deep)
    forth, back = 1.5 * u / 0.5, 1.5 * u / (deep - 1.5)

    def solution(points):
        t, x = points
        is_ahead, is_back = x > 0.7 + forth * t, x > 1 - back * (t - 0.3 / forth)
        h = torch.where(is_ahead, 1, torch.where(is_back, deep, 1.5))
        return torch.stack([h, u * ~(is_ahead | is_back)]).double()

    start = wepinn.Steps([0.7], [[1.5, u], [1, 0]])
    problem = wepinn.Problem(wepinn.ShallowWater(1), start, t_end=0.5, boundary={"right": "wall"})
    assert diagnose(problem, solution)["relative_residual"] < 1e-3


def test_a_thin_layer_beside_a_junction_is_no_residual():
    free = (1 - 0.5**0.5) / 2  # carries the capacity of the slow stretch

    def solution(points):
        x = points[-1]
        return torch.where(x < 0.5, 0.5, torch.where(x < 0.5004, 0.3, free))[None].double()

    start = wepinn.Steps([0.5], [0.5, free])
    problem = wepinn.Problem(wepinn.LWR("where(x<0.5,0.5,1)"), start, boundary="outflow")
    assert diagnose(problem, solution)["relative_residual"] < 0.01


def channel(manning, depth="1"):
    law = wepinn.ShallowWater(manning=manning, bed="1-0.001*x")
    ends = {"left": {"q": 1}, "right": {"h": 1}}
    return wepinn.Problem(law, [depth, "1"], x=(0, 1000), t_end=2000, boundary=ends)


def test_friction_damps_momentum_at_mannings_rate_and_lengthens_the_windows():
    assert Survey(channel(0.03)).damping.tolist() == pytest.approx([0, 2 * 9.81 * 0.03**2], 1e-4)
    assert 2 * len(plan_for(channel(0.03))) < len(plan_for(channel(0.001)))


def test_uniform_flow_down_a_channel_is_constant_to_the_network_and_a_lake_stays_level():
    problem = channel(0.001**0.5)  # Manning's formula gives u = 1 at h = 1
    x = tensor([[0, 400, 1000]])
    torch.testing.assert_close(problem.offset(x), torch.ones(3).double())
    source = problem.source(torch.ones(2, 3).double(), torch.cat([0 * x, x]))
    torch.testing.assert_close(source, torch.zeros(2, 3).double())
    solution = wepinn.solve(problem, settings={"dry_run": True})
    assert solution.bed == pytest.approx(1 - 0.001 * solution.x)
    assert channel(0.03, "1+0.001*x").offset(x).tolist() == pytest.approx([1, 0.6, 0])


@pytest.mark.parametrize("ratio", [0.05, 0.3, 1.0])
def test_the_estimate_is_exact_for_independent_errors_in_the_ratio_of_the_residuals(ratio):
    coarse, fine = torch.randn(2, 100_000) * tensor([[1], [ratio]])
    estimate = share_of_distance(ratio, 1.0) * (coarse - fine).abs().mean()
    assert estimate.item() == pytest.approx(fine.abs().mean().item(), rel=0.02)
