import math

import pytest
import torch
from helpers import method_for, problem_for

import wepinn
from wepinn.errors import DivergenceError
from wepinn.methods.wepinn import KNEE, SMOOTH_SPREAD, local_loss, shaping_terms
from wepinn.networks.base import Branches
from wepinn.scaling.laws import Balance


def batch_of(case, cells=12, **settings):
    grid = {"grid__t": cells, "grid__x": cells, "basis__degree": 2}
    method = method_for(problem_for(f"case={case}"), **grid, **settings)
    return method.batch_at(method.planned_steps - 1)


def plain_shaping(branches, batch):
    mean = branches.mean()
    level = torch.ones_like(batch.volumes)
    for axis in range(2, mean.ndim):
        slope = mean.shape[axis] * mean.diff(dim=axis, append=mean.narrow(axis, -1, 1))
        level = level + slope.square().sum(0)
    entropy = (branches.weights * branches.log_weights).sum(0)
    return [batch.mean(term) for term in (branches.distance_squared(mean), entropy, level**0.25)]


@pytest.mark.parametrize(("case", "variables"), [("waves", 1), ("sod", 3), ("round_dam", 3)])
def test_the_written_out_gradient_of_the_shaping_terms_is_autograds(case, variables):
    batch = batch_of(case)
    states = torch.randn(variables, 4, *batch.volumes.shape).double().requires_grad_()
    gates = torch.randn(4, *batch.volumes.shape).double().requires_grad_()
    factors, results = torch.randn(3).double(), []
    for terms in (lambda *given: list(shaping_terms(*given).values()), plain_shaping):
        branches = Branches(states, gates.softmax(0), gates.log_softmax(0))
        values = torch.stack(terms(branches, batch))
        results.append([values, *torch.autograd.grad(values @ factors, [states, gates])])
    torch.testing.assert_close(*results)


def local_loss_of(batch, density, flux, source=None, spread=0.0):
    states = torch.stack([density - spread, density + spread])[None]
    weights = torch.full_like(states[0], 0.5)
    balance = Balance(density[None], [flux[None]], None if source is None else source[None])
    return float(local_loss(balance, Branches(states, weights, weights.log()), batch))


def test_the_box_residual_of_a_smooth_solution_is_of_second_order():
    losses = []
    for cells in (32, 64):
        batch = batch_of("fan", cells)
        t, x = batch.points
        u = (x + 1) / (t + 1)  # solves Burgers' equation
        losses.append(local_loss_of(batch, u, u**2 / 2))
    # Small residuals count by their squares.
    assert math.log2(losses[0] / losses[1]) / 2 == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("quadrature", ["cells", "trapezoid"])
@pytest.mark.parametrize(("spread", "trust"), [(0, 1), (SMOOTH_SPREAD, 0.5)])
def test_a_constant_residual_counts_by_its_size_and_less_where_branches_differ(
    quadrature, spread, trust
):
    batch = batch_of("fan", quadrature=quadrature)
    t, x = batch.points
    volume = float((t.max() - t.min()) * (x.max() - x.min()))
    loss = local_loss_of(batch, 2 * t, 4 * x, torch.ones_like(t), spread)
    assert loss == pytest.approx(trust * volume * (math.hypot(2 + 4 - 1, KNEE) - KNEE))


def test_a_loss_that_is_not_finite_is_never_saved(tmp_path):
    method = wepinn.build(problem_for("case=fan"), recipe="smoke")
    method.last_terms = {"total": torch.tensor(math.nan)}
    with pytest.raises(DivergenceError, match="diverged"):
        method.companions[0].on_save_checkpoint(None, method, {})
