"""The estimate of the error, on solutions whose error is known in closed form."""

import pytest
import torch
from helpers import diagnose, plan_for, problem_for, riemann, tensor

import wepinn
from wepinn.marching.estimate import estimate_error
from wepinn.problems.domain import cell_centres, mesh
from wepinn.problems.survey import Survey
from wepinn.reference.riemann import gas, water
from wepinn.solution.verdict import failures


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
    rough, smooth = (plan_for(channel(manning), finish="none") for manning in (0.03, 0.001))
    assert 2 * len(rough) < len(smooth)


def test_uniform_flow_down_a_channel_is_constant_to_the_network_and_a_lake_stays_level():
    problem = channel(0.001**0.5)  # Manning's formula gives u = 1 at h = 1
    x = tensor([[0, 400, 1000]])
    torch.testing.assert_close(problem.offset(x), torch.ones(3).double())
    source = problem.source(torch.ones(2, 3).double(), torch.cat([0 * x, x]))
    torch.testing.assert_close(source, torch.zeros(2, 3).double())
    solution = wepinn.solve(problem, settings={"dry_run": True})
    assert solution.bed == pytest.approx(1 - 0.001 * solution.x)
    assert channel(0.03, "1+0.001*x").offset(x).tolist() == pytest.approx([1, 0.6, 0])


def pointwise(function):
    return lambda points: function(points.flatten(1)).double().view(-1, *points.shape[1:])


def self_similar(solver, left, right, constant):
    sides = tensor([left, right]).numpy()
    return pointwise(
        lambda p: torch.tensor(solver(*sides, ((p[1] - 0.5) / p[0]).numpy(), constant))
    )


def ratios(problem, wrong, exact):
    """The estimate of each variable over its true error."""
    axes = [cell_centres(ends, 700) for ends in [(0, problem.domain.t_end), problem.domain.x]]
    theirs, ours = (solution(mesh(*axes)).flatten(1) for solution in (exact, wrong))
    true = (ours - theirs).abs().sum(1) / theirs.abs().sum(1)
    return tensor(list(estimate_error(problem, wrong).relative.values())) / true


def step(left, right, speed):
    sides = tensor([left, right]).view(2, -1, 1)
    return pointwise(lambda p: torch.where(p[1] < 0.5 + speed * p[0], *sides))


@pytest.mark.parametrize("error", [0.002, 0.02, 0.2])
def test_a_shock_of_the_wrong_speed(error):
    problem = riemann(wepinn.Burgers(), 1, 0, t_end=0.4)
    assert 0.5 < ratios(problem, step(1, 0, 0.5 + error), step(1, 0, 0.5)) < 2


def test_an_expansion_shock_where_a_fan_belongs():
    problem = riemann(wepinn.Burgers(), -0.3, 1, t_end=0.4)
    fan = pointwise(lambda p: ((p[1:] - 0.5) / p[0]).clamp(-0.3, 1))
    assert 0.5 < ratios(problem, step(-0.3, 1, 0.35), fan) < 2
    assert diagnose(problem, step(-0.3, 1, 0.35))["relative_residual"] < 1e-3
    assert failures(diagnose(problem, fan)) == []


def test_a_source_that_is_left_out():
    problem = wepinn.Problem(wepinn.Advection(0.5, source="-0.2*u"), "2+sin(2*pi*x)")
    carried = pointwise(lambda p: 2 + (2 * torch.pi * (p[1:] - 0.5 * p[0])).sin())
    assert 0.5 < ratios(problem, carried, lambda p: carried(p) * (-0.2 * p[0]).exp()) < 2


def test_inflow_that_does_not_enter():
    problem = wepinn.Problem(wepinn.Advection(1), "1", t_end=0.5, boundary={"left": 2})
    entering = pointwise(lambda p: 1.0 + (p[1:] < p[0]))
    assert 1 / 3 < ratios(problem, lambda p: torch.ones_like(p[:1]), entering) < 2


@pytest.mark.parametrize("size", [1e-2, 1e-5])
def test_a_faint_sound_wave_counts_beside_a_large_jump_in_density(size):
    start = ["where(x<0.9,1.4,5)", "0", f"1+{size}*exp(-400*(x-0.4)**2)"]
    problem = wepinn.Problem(wepinn.Euler(), start, t_end=0.2, boundary="outflow")
    estimate = estimate_error(problem, lambda points: problem.profile(points[1:]))
    assert min(estimate.over_variation["u"], estimate.over_variation["p"]) > 0.5


@pytest.mark.parametrize(
    ("law", "solver", "left", "right", "constant", "t_end"),
    [
        (wepinn.Euler(), gas, [1, 0, 1], [0.125, 0, 0.1], 1.4, 0.2),
        (wepinn.Euler(), gas, [1, 0, 100], [1e-3, 0, 1e-4], 1.4, 0.01),
        (wepinn.ShallowWater(), water, [2, 0], [1, 0], 9.81, 0.08),
    ],
)
def test_exact_waves_pass_and_slow_ones_are_measured(law, solver, left, right, constant, t_end):
    problem, exact = riemann(law, left, right, t_end), self_similar(solver, left, right, constant)
    assert max(estimate_error(problem, exact).over_variation.values()) < 1e-3
    found = ratios(problem, lambda p: exact(torch.stack([0.95 * p[0], p[1]])), exact)
    assert 1 / 3 < found.min() <= found.max() < 3


def test_a_variable_that_stays_constant_is_not_judged_by_its_noise():
    left, right = [1, 0.3, 1], [0.2, 0.3, 1]
    contact = step(left, right, 0.3)

    def noisy(points):
        return contact(points) + 1e-6 * (40 * points.sum(0)).sin()

    assert failures(diagnose(riemann(wepinn.Euler(), left, right, 0.5), noisy)) == []


def test_a_disk_that_stands_still_in_the_plane_is_flagged_where_its_edge_is():
    problem = problem_for("case=disk")
    estimate = estimate_error(problem, lambda points: problem.profile(points[1:]))
    _, x, y = estimate.places["u"]
    assert estimate.over_variation["u"] > 0.3
    assert ((x - 0.5) ** 2 + (y - 0.5) ** 2) ** 0.5 == pytest.approx(0.2, abs=0.06)
