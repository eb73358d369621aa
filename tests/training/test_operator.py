"""One network for all initial data, against exact solutions and the laws' symmetries."""

import re

import numpy as np
import pytest
import torch
from helpers import ROOT, interrupted_at, job, method_for, problem_for, record

import wepinn
from wepinn.errors import InputError, TrainingWarning
from wepinn.reference.scalar import osher
from wepinn.weakform.sharding import Shard

pytestmark = pytest.mark.filterwarnings("ignore::wepinn.errors.BoundaryWarning")
X = (torch.arange(128, dtype=torch.float64) + 0.5) / 128
WAVE = 0.1 + 0.3 * (2 * torch.pi * X).sin()
CUBIC = wepinn.CustomLaw("u**3")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("operator")
    assert job(folder, "method=operator", "trainer.max_steps=300").status == "finished"
    return folder


@pytest.fixture(scope="module")
def operator(folder):
    return wepinn.Operator.load(folder)


@pytest.fixture(scope="module")
def cubic():
    problem, settings = wepinn.Problem(CUBIC, "sin(2*pi*x)", t_end=0.01), {"reference": "none"}
    solution = wepinn.solve(problem, "operator", steps=900, settings=settings, progress=False)
    return wepinn.Operator(solution)


@pytest.mark.parametrize("case", ["sine", "jam", "merge"])
def test_it_solves_other_data_laws_and_ends_than_it_was_trained_for(operator, case):
    solution = operator(problem_for(f"case={case}"))
    assert solution.metrics["u"]["rel_l1"] < 0.01
    assert not solution.failed_checks


def test_a_sine_decays_to_a_sawtooth_of_slope_one_over_t(operator):
    t, x = 8.0, np.linspace(-0.4, 0.4, 9)
    solution = operator(wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)", t_end=t), check=False)
    np.testing.assert_allclose(t * solution(t, x)[:, 0], x / (1 + 1 / (2 * np.pi * t)), atol=0.01)


@pytest.mark.parametrize("states", [(1, -1), (-0.9, 0.7)])
@pytest.mark.slow
def test_a_cubic_flux_gets_a_shock_joined_to_a_fan(cubic, states):
    problem = wepinn.Problem(CUBIC, wepinn.Steps([0.1], states), t_end=0.25)
    exact = osher(lambda u: u**3, *states, (X.numpy() - 0.1) / 0.25)
    assert abs(cubic(problem, check=False)(0.25, X)[:, 0] - exact).mean() < 0.02


@pytest.mark.parametrize(("left", "expected"), [(1, 1), ("outflow", -0.25)])
def test_a_held_state_enters_once_it_can_and_an_open_end_has_none(operator, left, expected):
    """A shock leaves on the left, and a fan from -2 to -1/4 follows it."""
    data, ends = wepinn.Steps([0.05, 0.2], [1, -2, -0.25]), {"left": left, "right": "outflow"}
    problem = wepinn.Problem(wepinn.Burgers(), data, t_end=1.5, boundary=ends)
    assert operator(problem, check=False)(1.5, 0.1) == pytest.approx(expected, abs=0.01)


def test_evolve_conserves_and_has_the_symmetries_of_the_law(operator):
    batch = operator.evolve(torch.stack([WAVE, WAVE.roll(32), 0 * WAVE + 3]).view(3, 1, -1), 0.75)
    states, shifted, constant = batch[:, 0]
    assert states.mean() == pytest.approx(0.1, abs=1e-9)
    scaled = operator.evolve(1000 * WAVE, 0.015, x=(5, 25)) / 1000
    moved = operator.evolve(WAVE + 1, 0.75).roll(-96) - 1
    traffic = 1 - 2 * operator.evolve((1 - WAVE) / 2, 0.75, law=wepinn.LWR())
    for same in (shifted.roll(-32), scaled, moved, traffic):
        torch.testing.assert_close(same, states, atol=1e-3, rtol=0)
    torch.testing.assert_close(constant, 0 * WAVE + 3)
    torch.testing.assert_close(operator.evolve(WAVE, 0), WAVE, atol=1e-5, rtol=0)


def test_the_gradient_is_that_of_a_shock_by_rankine_hugoniot(operator):
    """From 1/4, a shock runs at a / 2. So the mass past 1/2 is a (a t / 2 - 1/4), here at t = 1."""
    a = torch.tensor(0.8, dtype=torch.float64, requires_grad=True)
    mass = operator.evolve(a * (X < 0.25), 1, boundary="outflow")[64:].sum() / 128
    mass.backward()
    assert (mass.item(), a.grad.item()) == pytest.approx((0.12, 0.55), rel=0.03)


def test_load_takes_no_step_and_its_solution_opens_again(folder, operator, tmp_path):
    arguments = "method=operator", f"method.load={folder}", "pde=lwr", "ic=bell"
    assert job(tmp_path, *arguments).status == job(tmp_path, *arguments).status == "finished"
    assert record(tmp_path)["steps"] == 0
    assert record(tmp_path)["metrics"]["u"]["rel_l1"] < 0.01
    direct = operator(problem_for("pde=lwr", "ic=bell"), check=False)
    np.testing.assert_allclose(wepinn.Solution.load(tmp_path)(0.7, X), direct(0.7, X), atol=1e-6)


def test_training_ignores_the_data_and_resumes_exactly(tmp_path):
    job(tmp_path / "whole", "method=operator", "ic=trig")
    with interrupted_at(4):
        assert job(tmp_path / "cut", "method=operator", "ic=bell").status == "interrupted"
    assert job(tmp_path / "cut", "method=operator", "ic=bell").status == "finished"
    whole, cut = (wepinn.Operator.load(tmp_path / name).network for name in ("whole", "cut"))
    torch.testing.assert_close(whole.state_dict(), cut.state_dict(), atol=0, rtol=0)


def test_training_goes_on_from_an_operator_and_from_nothing_else(folder, tmp_path):
    warm = tmp_path / "warm"
    job(warm, "method=operator", f"init_from={folder}", "optimizer.lr=1e-12")
    np.testing.assert_allclose(*(wepinn.Solution.load(f).u for f in (warm, folder)), atol=1e-4)
    assert "fit method=operator" in job(tmp_path / "other", f"init_from={folder}").reason


def test_the_ranks_shares_add_up(monkeypatch):
    monkeypatch.setattr(Shard, "sum", lambda _, part: part)
    problem = problem_for("case=waves")
    whole, *parts = (
        method_for(problem, "operator", shard).loss(3) for shard in (None, Shard(0, 2), Shard(1, 2))
    )
    torch.testing.assert_close(sum(parts), whole)
    assert parts[0] != parts[1]


def test_an_untrained_operator_fails_the_verdict(tmp_path):
    job(tmp_path, "method=operator", "case=steps", "trainer.max_steps=1")
    assert record(tmp_path)["failed_checks"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["case=dam"], "1D scalar laws, not shallow_water"),
        (["pde=advection"], "nothing to learn"),
        (["pde.viscosity=0.01"], "no viscosity"),
        (["sensors=synthetic"], "takes no sensors"),
        (["case=disk", "method.range=[0,1]"], "1D scalar laws"),
        (["case=signal"], "change in time"),
        (["method.range=[1,0]"], "greater than 1"),
        (["method.range=3"], "must be [low, high]"),
        (["method.cells=3"], "number of cells"),
        (["case=concave", "method.range=[0.4,0.6]"], "'method.range=[0.2,0.8]'"),
        (["method.load=absent"], "There is no file"),
        (["method.load=FOLDER", "case=concave"], "quadratic fluxes only"),
        (["method.load=FOLDER", "trainer.max_steps=5"], "skips training"),
    ],
)
def test_what_it_cannot_do_is_refused(folder, tmp_path, arguments, message):
    typed = [argument.replace("FOLDER", str(folder)) for argument in arguments]
    outcome = job(tmp_path, "method=operator", *typed)
    assert outcome.exit_code == 2
    assert message in outcome.reason


def test_calls_outside_the_training_are_refused(cubic):
    for call, message in [
        (lambda: cubic(problem_for("case=sine")), "another flux"),
        (lambda: cubic.evolve(4 * WAVE, 0.1), "covers u in"),
        (lambda: cubic.evolve(WAVE, -1), "negative"),
        (lambda: cubic.evolve(WAVE / 0, 1), "finite"),
        (lambda: cubic.evolve(WAVE[:, None], 1), "last axis"),
        (lambda: cubic.evolve(WAVE, 1e9), "cross the domain"),
        (lambda: cubic(WAVE), "evolve"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_a_flux_that_is_quadratic_only_over_the_data_keeps_to_their_range():
    law = wepinn.CustomLaw("where(u<1,u**2/2,u-0.5)")
    model = wepinn.build(wepinn.Problem(law, "0.5*sin(2*pi*x)"), "operator")
    with pytest.raises(InputError, match="covers u in"):
        model.network.unit_flux.units_for(None, 0, 2)


def test_settings_that_it_does_not_read_get_a_warning():
    with pytest.warns(TrainingWarning, match=r"does not read grid\.x"):
        wepinn.build(problem_for(), "operator", settings={"grid.x": 99})
    with pytest.warns(TrainingWarning, match="ignores .*residual"):
        wepinn.build(problem_for(), "operator", recipe="paper")


def test_the_manuals_example_runs(folder):
    page = (ROOT / "docs" / "operator.md").read_text(encoding="utf-8")
    (example,), names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {}
    exec(example.replace('"op"', repr(str(folder))), names)
    assert not names["solution"].failed_checks
    assert names["profiles"].grad.isfinite().all()
