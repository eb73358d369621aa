"""What crosses the sides, and the residuals of balance laws, against known solutions."""

import pytest
import torch
from helpers import diagnose, method_for, problem_for, standing_window, tensor
from scipy.interpolate import RectBivariateSpline

import wepinn
from wepinn.methods.pointwise import StrongForm
from wepinn.networks.base import Branches
from wepinn.reference.choice import reference_solution
from wepinn.reference.riemann import gas
from wepinn.weakform.grid_law import GridLaw
from wepinn.weakform.grids import Grid, cells

GRID = Grid((cells(200, periodic=False), cells(4, periodic=False)))


def crossings(problem, states):
    """The fluxes (m, t) at the left and the right in the user's units, for states (m, t) inside."""
    scaled = standing_window(problem)
    z = scaled.scale.encode(states)[:, None, :, None].expand(-1, 1, 201, 4)
    (balance,) = GridLaw(scaled, GRID).balances(scaled.law, z, torch.ones_like(z[0]), False)
    unit = scaled.law.to_scaled[0].inverse()
    own = balance.fluxes[0][..., 0]
    return [
        problem.law.flux(states, 0)
        + unit @ (balance.crossings[0, side] - own) / problem.domain.t_end
        for side in (0, 1)
    ]


@pytest.mark.parametrize(
    ("inside", "left", "right"), [(0.1, 0.21, 0.09), (0.5, 0.21, 0.16), (0.9, 0.09, 0.16)]
)
def test_a_road_takes_the_lesser_of_demand_and_supply(inside, left, right):
    problem = wepinn.Problem(wepinn.LWR(), "x", boundary={"left": 0.3, "right": 0.8})
    found = crossings(problem, tensor([[inside]]))
    assert [flux[0, 0].item() for flux in found] == pytest.approx([left, right], abs=1e-5)


def test_neither_mass_nor_energy_crosses_a_wall():
    left, right = crossings(problem_for("case=closed_tube"), tensor([[0.7], [0.3], [0.6]]))
    assert torch.stack([left, right])[:, [0, 2]].abs().max() < 1e-5
    assert left[1, 0] < 0.6 < right[1, 0]  # gas that runs into a wall presses on it


def test_supersonic_gas_takes_all_data_where_it_enters_and_none_where_it_leaves():
    data, inside = [1.0, 5.0, 1.0], tensor([[2.0], [4.0], [1.5]])
    problem = wepinn.Problem(
        wepinn.Euler(), ["2", "4", "1.5"], t_end=0.1, boundary={"left": data, "right": data}
    )
    found = torch.stack([flux[:, :1] for flux in crossings(problem, inside)])
    expected = [problem.law.flux(state, 0) for state in (tensor(data)[:, None], inside)]
    torch.testing.assert_close(found, torch.stack(expected), rtol=1e-4, atol=0)


def test_a_shock_and_then_a_contact_leave_an_open_end_without_an_echo():
    sides = tensor([[1, 0, 1], [0.125, 0, 0.1]])
    problem = wepinn.Problem(
        wepinn.Euler(), wepinn.Steps([0.5], sides.tolist()), boundary="outflow"
    )
    trace = torch.tensor(gas(*sides.numpy(), (0.375 / GRID.times()).numpy(), 1.4))
    own = problem.law.flux(trace, 0)
    assert trace[0].unique().numel() == 3
    assert (crossings(problem, trace)[1] - own).abs().max() < 0.03 * own.abs().max()
    rising = sides[1][:, None] * (1 + GRID.times())  # as if a wave came in
    assert (crossings(problem, rising)[1] - problem.law.flux(rising, 0)).abs().max() > 0.03


def reference_of(problem):
    times, x = (torch.linspace(*ends, 201, dtype=torch.float64) for ends in [(0, 1), (-1, 1)])
    spline = RectBivariateSpline(times, x, reference_solution(problem, times, [x]).values[0])
    return lambda points: torch.tensor(spline.ev(*points.numpy()))[None]


def test_cole_hopf_balances_and_the_inviscid_solution_does_not():
    viscous = problem_for("case=viscous", "pde.viscosity=0.05")
    right = diagnose(viscous, reference_of(viscous))
    wrong = diagnose(viscous, reference_of(problem_for("case=sine")))
    assert right["weak_residual"] < 2e-4 < 0.005 < wrong["weak_residual"]
    assert right["conservation_drift"] < 1e-4


def manufactured():
    """u = 1 + sin(x - t) / 2, with the source that this needs under a viscosity of 0.1."""
    source = "sin(x-t)*cos(x-t)/4 + 0.05*sin(x-t)"
    ends = {"left": "1+sin(-t)/2", "right": "1+sin(3-t)/2"}
    law = wepinn.Burgers(source=source, viscosity=0.1)
    problem = wepinn.Problem(law, "1+sin(x)/2", x=(0, 3), boundary=ends)
    return problem, lambda points: 1 + (points[1:] - points[:1]).sin() / 2


def test_a_manufactured_solution_has_no_weak_or_strong_residual():
    problem, exact = manufactured()
    assert diagnose(problem, exact)["weak_residual"] < 1 / 509  # the sides are of first order
    assert diagnose(problem, lambda points: exact(points * 0.9))["weak_residual"] > 0.01
    method = method_for(problem, "diffpinn")
    scaled = method.problem
    method.state_at = lambda unit: scaled.scale.encode(exact(scaled.user_points(unit)))
    assert StrongForm(method, method.batch_at(0)).squared_residual().max() < 1e-20
    assert max(method.data_terms(method.batch_at(0)).values()) < 1e-20


@pytest.mark.parametrize("bed", ["max(0,0.2-0.05*(x-10)**2)", "0.1*(x>12)"])
def test_a_lake_at_rest_has_no_loss_on_any_grid(bed):
    lake = wepinn.Problem(
        wepinn.ShallowWater(bed=bed), [f"0.5-{bed}", "0"], x=(0, 25), boundary="wall"
    )
    method = method_for(lake, grid__windows=2)
    for batch in method.batches[::7]:
        rest = method.problem.initial(batch.points[1:])
        assert max(method.integral_terms(Branches.single(rest), batch).values()) < 1e-10
        assert method.integral_terms(Branches.single(rest + 0.1), batch)["weak"] > 1e-3


def test_a_steady_flow_over_a_bump_has_no_strong_residual():
    # With h = 1 + x and h u = 1, Bernoulli's law gives the bed.
    law = wepinn.ShallowWater(1, bed="3-(1+x)-0.5/(1+x)**2")
    method = method_for(wepinn.Problem(law, ["1+x", "1/(1+x)"], boundary="outflow"), "diffpinn")

    def state_at(unit):
        h = 1 + unit[1] + 0 * unit[0]
        return method.problem.scale.encode(torch.stack([h, 1 / h]), 3 - h - 0.5 / h**2)

    method.state_at = state_at
    assert StrongForm(method, method.batch_at(9)).squared_residual().max() < 1e-5
