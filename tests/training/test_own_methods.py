"""What the framework promises to a user's own method."""

import random

import numpy as np
import pytest
import torch
from helpers import ROOT, interrupted_at, job, method_for, own_module, record

import wepinn

PROBLEM = wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)", t_end=0.3)
NOISY = """
    import random
    import numpy as np, torch, wepinn

    class Noisy(wepinn.DiffPINN):
        def __init__(self, setup):
            super().__init__(setup)
            self.offset = float(torch.rand(())) + np.random.rand() + random.random()

        def loss_terms(self, batch):
            state = self.state_at(torch.rand(2, 50))
            noise = self.offset + np.random.rand() + random.random()
            drawn = torch.nn.functional.dropout(state - noise).square().mean()
            return {**super().loss_terms(batch), "drawn": drawn}
"""


@pytest.mark.usefixtures("undrawn")
def test_the_seed_decides_all_that_a_method_draws_also_across_a_resume(tmp_path, monkeypatch):
    own_module(tmp_path, "noisy", NOISY, monkeypatch)
    typed = ["method._target_=noisy.Noisy", "grid.windows=2", "reference=none"]

    def trained(name, *more):
        torch.seed(), np.random.seed(), random.seed()
        assert job(tmp_path / name, *typed, *more).status == "finished"
        return wepinn.Solution.load(tmp_path / name).history["loss/drawn"].dropna().iloc[-1]

    with interrupted_at(12):
        assert job(tmp_path / "resumed", *typed).status == "interrupted"
    assert trained("resumed") == trained("unbroken") != trained("other", "seed=1")


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_training_leaves_the_callers_random_numbers_alone():
    def draws(between):
        torch.manual_seed(5), np.random.seed(5), random.seed(5)
        between()
        return float(torch.rand(())), np.random.rand(), random.random()

    assert draws(lambda: wepinn.solve(PROBLEM, recipe="smoke", steps=2)) == draws(lambda: None)


@pytest.mark.parametrize(
    ("term", "found"), [(torch.ones(3, 4), r"has shape \(3, 4\)"), (0.5, "is 0.5")]
)
def test_a_loss_term_that_is_no_scalar_tensor_is_named(term, found):
    class Careless(wepinn.DiffPINN):
        def loss_terms(self, batch):
            return {**super().loss_terms(batch), "mine": term}

    with pytest.raises(wepinn.InputError, match=f"'mine' of Careless {found}"):
        wepinn.solve(PROBLEM, Careless, recipe="smoke")


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_comparison_of_losses_gives_each_method_the_same_windows_and_steps(tmp_path):
    """So little effort fails every estimate, which would have WEPINN alone split its windows."""
    typed = ["+problem=v1/gate", "recipe=fast", "effort=0.01", "finish=none", "reference=none"]
    for method in ("wepinn", "cvpinn"):
        job(tmp_path / method, *typed, f"method={method}")
    ours, theirs = (record(tmp_path / method) for method in ("wepinn", "cvpinn"))
    assert (ours["steps"], ours["plan"]) == (theirs["steps"], theirs["plan"])
    assert len(ours["plan"]) > 1


@pytest.mark.parametrize("name", ["waves", "viscous", "v1/forced", "hill", "v1/ramp", "tank"])
def test_the_strong_form_at_any_points_is_that_of_the_grid(name):
    method = method_for(wepinn.Problem.named(name), "diffpinn", grid__x=512, grid__t=4)
    batch = method.batch_at(0)
    on_grid, loose = (wepinn.StrongForm(method, at) for at in (batch, batch.points.flatten(1)))
    for entropy in (False, True):
        expected = on_grid.residual(entropy).flatten(1)
        assert (loose.residual(entropy) - expected).abs().mean() < 5e-3 * expected.abs().mean()
    with pytest.raises(wepinn.InputError, match=r"shape \(2, n\)"):
        wepinn.StrongForm(method, torch.rand(50, 2))


def test_a_fixed_grid_has_the_same_points_at_every_step_of_a_window():
    method, seen = method_for(PROBLEM, grid__fixed=True), []
    for step in range(method.planned_steps):
        method.marcher.move_to(step)
        seen.append(method.batch_at(step).points)
    assert seen[0].shape == (2, 33, 64)
    assert all(torch.equal(points, seen[0]) for points in seen)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    "typed",
    [
        ["method._target_=residual_attention.Attention", "grid.fixed=true", "+method.rate=0.5"],
        ["method._target_=adaptive_sampling.AdaptiveSampling", "+method.every=4"],
    ],
    ids=["attention", "sampling"],
)
@pytest.mark.slow
def test_state_at_each_point_survives_a_resume(tmp_path, monkeypatch, typed):
    monkeypatch.syspath_prepend(ROOT / "examples")
    typed = [*typed, "grid.windows=2", "trainer.max_steps=16", "reference=none"]
    with interrupted_at(13):
        assert job(tmp_path / "resumed", *typed).status == "interrupted"
    for name in ("resumed", "unbroken"):
        assert job(tmp_path / name, *typed).status == "finished"
    resumed, unbroken = (wepinn.Solution.load(tmp_path / n).u for n in ("resumed", "unbroken"))
    np.testing.assert_array_equal(resumed, unbroken)


def test_state_at_each_point_asks_for_a_fixed_grid():
    with pytest.raises(wepinn.InputError, match=r"grid\.fixed=true"):
        wepinn.PointState(method_for(PROBLEM).window_setup)
