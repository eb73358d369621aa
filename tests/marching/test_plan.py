"""What is typed is what trains, and a run shows and records its plan."""

import logging
from dataclasses import replace

import pytest
import torch
from helpers import job, loss_at, method_for, problem_for, record, run

import wepinn

EULER_WAVE = ["pde=euler", "ic=formula", 'ic.formula=["1+0.98*sin(2*pi*x)","0.1","20"]']
EULER_WAVE += ["bc=periodic", "domain.x=[-1,1]", "domain.t_end=2"]


@pytest.mark.parametrize("case", ["viscous", "shu_osher", "tank", "disk"])
def test_typed_settings_are_used_as_typed_in_every_window(case):
    typed = {"grid.t": 10, "grid.x": 24, "basis.degree": 8, "loss.steepness": 1e-3}
    model = wepinn.build(problem_for(f"case={case}"), settings=typed)
    for spec in model.marcher.plan:
        assert (spec.rows, spec.cells, spec.degree) == (10, 24, 8)
    model.marcher.move_to(model.marcher.spec.steps - 1)
    # Shifting leaves a cut cell at each end, and the face t = 1 has a row.
    assert model.batches[-1].volumes.shape[:2] == (12, 24 + (not model.problem.periodic))
    assert len(model.weak_loss.families[1].values(torch.zeros(1).double())) == 2 * 8 + 1
    assert model.loss_weights(1.0)["steepness"] == 1e-3


def test_a_default_adapts_within_what_is_typed():
    def first(**typed):
        return wepinn.build(
            problem_for("case=viscous"), settings=typed | {"effort": 8, "finish": "none"}
        ).problem.spec

    default, coarse, low = first(), first(**{"grid.x": 64}), first(**{"basis.degree": 8})
    assert default.cells > 160
    assert (coarse.cells, coarse.degree) == (64, 32)
    assert (low.cells, low.degree) == (default.cells, 8)


@pytest.mark.usefixtures("undrawn")
def test_the_record_holds_what_trained(tmp_path):
    typed = ["grid.t=8", "grid.x=64", "basis.degree=8", "grid.windows=2", "trainer.max_steps=11"]
    job(tmp_path, "case=viscous", "reference=none", *typed)
    first, second = record(tmp_path)["plan"]
    assert (first["start"], first["stop"], second["stop"]) == (0, second["start"], 1)
    assert first["steps"] + second["steps"] == record(tmp_path)["steps"] == 11
    assert (second["grid"], second["degree"]) == ({"t": 8, "x": 64}, 8)


def test_a_dry_run_shows_the_plan_and_writes_nothing(tmp_path, caplog, capsys):
    caplog.set_level(logging.INFO, "wepinn")
    outcome = job(tmp_path, "case=sine", "grid.windows=2", "dry_run=true")
    assert (outcome.exit_code, list(tmp_path.iterdir())) == (0, [])
    assert "in 2 windows of time, about" in caplog.text
    solution = wepinn.solve(problem_for("case=sine"), settings={"dry_run": True})
    assert "in 1 window of time, about" in capsys.readouterr().out
    assert (len(solution.history), solution.failed_checks) == (0, ["unsolved_time"])


@pytest.mark.slow
def test_a_dry_run_and_a_dry_sweep_exit_cleanly(tmp_path):
    assert "The plan" in run("dry_run=true", f"hydra.run.dir={tmp_path}/one")
    output = run("-m", "dry_run=true", "basis.degree=4,8", f"hydra.sweep.dir={tmp_path}/two")
    assert (output.count("The plan"), list(tmp_path.rglob("*.json"))) == (2, [])


def test_a_long_run_says_so_before_its_first_step(tmp_path, monkeypatch, caplog):
    def stop(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("wepinn.cli.job.fit", stop)
    job(tmp_path / "short", "reference=none")
    assert "To shorten it" not in caplog.text
    job(tmp_path / "long", *EULER_WAVE, "trainer.max_steps=1e6", "reference=none")
    assert "To shorten it, lower" in caplog.text


def test_a_subclass_has_its_parents_settings(tmp_path, monkeypatch):
    class Mine(wepinn.WPINN):
        pass

    class WPINN(wepinn.WEPINN):  # only a namesake
        pass

    def rate(method):
        return wepinn.build(problem_for(), method, recipe="smoke").recipe.optimizer.lr

    assert rate(Mine) == rate("wpinn") != rate("wepinn") == rate(WPINN)


@pytest.mark.parametrize("name", ["wepinn", "vpinn", "wpinn"])
@pytest.mark.parametrize("sensors", [[], ["sensors=synthetic", "learn=[v_max]"]])
def test_computing_a_loss_changes_nothing(name, sensors):
    tiny = {"grid__t": 8, "grid__x": 12, "basis__degree": 4, "grid__windows": 2}
    method = method_for(problem_for("case=ring", *sensors), name, **tiny)
    first = loss_at(method, 1)
    window, before = method.problem, {k: v.clone() for k, v in method.state_dict().items()}
    assert method.loss(4) != first == method.loss(1)
    with pytest.raises(wepinn.InputError, match="not in the window in training"):
        method.loss(19)
    torch.testing.assert_close(method.state_dict(), before, rtol=0, atol=0, equal_nan=True)
    assert method.problem is window
    with pytest.raises(AttributeError, match="frozen"):
        window.periodic = False


def test_a_window_gets_a_second_start_however_much_earlier_ones_have_cost():
    controller = wepinn.build("two_blasts").marcher.controller
    first, second, *later = controller.plan
    spent = [replace(first, cost=9 * sum(spec.cost for spec in controller.plan)), second, *later]
    poor = replace(second, residual=1.0)
    assert controller.rejects(poor, 1, spent) and not controller.rejects(poor, 2, spent)
    assert controller.rejects(poor, 2, controller.plan)
    assert not controller.rejects(replace(second, residual=0.021), 2, controller.plan)


def test_a_poor_attempt_is_finished_further_only_if_it_gains_fast():
    controller = wepinn.build("sod").marcher.controller
    fast, slow = (replace(controller.plan[0], residual=0.8, gain=gain) for gain in (6, 1.4))
    assert controller.finished_further(fast, fast) and not controller.finished_further(slow, slow)


@pytest.mark.parametrize(("case", "is_weak"), [("spiral", True), ("disk", False)])
def test_shaping_does_not_merge_the_shocks_of_a_plane_flux_with_an_inflection(case, is_weak):
    factors = dict(wepinn.build(case).marcher.plan[0].factors)
    assert (factors["variance"] < 1) == is_weak
