import math
import re
import shlex
from functools import partial

import numpy as np
import pytest
import torch
from helpers import METHODS, ROOT, interrupted_at, job, loss_at, record

import wepinn
from wepinn import LWR, InputError, SensorProblem, Solution, synthetic_sensors
from wepinn.inverse.judging import judge
from wepinn.networks.base import Branches, Network
from wepinn.report.writing import write_report
from wepinn.solution.verdict import failures

SMALL = {"grid.t": 16, "grid.x": 32, "basis.degree": 8, "network.depth": 3, "network.branches": 2}
SMALL_JOB = [f"{key}={value}" for key, value in SMALL.items()]


def fan(t, x):
    """An exact solution of LWR with both parameters 1."""
    return (1 - (x - 0.5) / (t + 1)) / 2


def table(field=fan, places=(0.0, 0.3, 0.7, 1.0), times=41, name="u"):
    t, x = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, times), places))
    return {"t": t, "x": x, name: field(t, x)}


def solve(problem, steps, **settings):
    return wepinn.solve(problem, steps=steps, settings=SMALL | settings, progress=False)


def distance(solution, field=fan):
    return abs(solution.u[..., 0] - field(solution.t[:, None], solution.x)).mean()


class Fan(Network):
    """The exact solution in scaled states, played ``pace`` times too fast."""

    def __init__(self, scale, pace):
        super().__init__()
        self.scale, self.pace = scale, torch.nn.Parameter(torch.tensor(pace))

    def encode(self, points):
        return points

    def forward(self, points):
        return Branches.single(self.scale.encode(fan(self.pace * points[0], points[1])[None]))


def test_unknown_faces_leave_an_exact_solution_no_residual():
    terms = []
    for pace in (1.0, 2.0):
        model = wepinn.build(SensorProblem(LWR(), table()), recipe="smoke")
        model.network = Fan(model.problem.scale, pace)
        loss_at(model, 9)
        terms.append(model.last_terms)
    exact, hasty = terms
    assert exact["weak"] < 0.01 * hasty["weak"]
    assert exact["entropy"] < 1e-8
    assert exact["misfit"] < 1e-8 < hasty["misfit"]
    assert "initial" not in exact


@pytest.mark.slow
def test_the_state_and_the_law_are_found_despite_outliers(tmp_path):
    readings = table(places=(0.0, 0.15, 0.3, 0.7, 0.85, 1.0))  # so that some waves pass two
    readings["u"][[7, 60, 100]] = 25, -1, 0.9
    solution = solve(SensorProblem(LWR(v_max=0.6), readings, learn=["v_max"]), 300)
    assert solution.parameters["v_max"] == pytest.approx(1, abs=0.05)
    assert distance(solution) < 0.005
    assert not solution.failed_checks
    solution.save(tmp_path / "solution.npz")
    assert Solution.load(tmp_path).sensors == solution.sensors


class Dye(wepinn.ScalarLaw):
    def __init__(self, speed):
        self.speed = speed

    def flux(self, state, axis):
        return self.speed * state

    def observables(self, state):
        return {"light": torch.exp(-state[0])}

    def bounds(self):
        return {"u": (0.0, 1.0, "")}


def test_an_own_law_with_its_own_observable_keeps_to_its_bounds():
    def wave(t, x):
        return 0.5 + 0.3 * np.sin(3 * (x - t))

    law, readings = Dye(0.7), table(lambda t, x: np.exp(-wave(t, x)), name="light")
    solution = solve(SensorProblem(law, readings, learn={"speed": [0.6, 0.85]}), 20)
    assert solution.parameters["speed"] == pytest.approx(0.85)
    assert "parameters_at_bounds" in solution.failed_checks
    assert law.speed == 0.7


def test_a_parameter_that_autograd_cannot_follow_is_refused():
    class Hidden(Dye):
        def flux(self, state, axis):
            return math.sqrt(self.speed) * state

    with pytest.raises(InputError, match="speed cannot be learned"):
        wepinn.build(SensorProblem(Hidden(1.0), table(), learn="speed"), recipe="smoke")


def test_the_verdict_tells_a_wrong_law_and_a_poor_forecast():
    def estimate(t, x):
        return fan(t, x)[..., None]

    def failed(law, miss):
        problem = SensorProblem(law, table())
        forecasts = problem.readings.values[problem.held_out] + miss
        return failures(judge(problem, estimate, forecasts).diagnostics())

    assert failed(LWR(), 0) == []
    assert failed(LWR(rho_max=2), 0) == ["resolved_ratio"]
    assert failed(LWR(), 0.05) == ["held_out_ratio"]


def weights_after(problem, steps, of=10):
    model = wepinn.build(problem, steps=of, settings=SMALL)
    optimizer = model.configure_optimizers()
    for step in range(steps):
        optimizer.zero_grad()
        loss_at(model, step).backward()
        optimizer.step()
    return torch.cat([weight.flatten() for weight in model.parameters()])


def test_training_sees_synthetic_readings_and_nothing_else():
    truth = wepinn.Problem(LWR(), wepinn.Steps([0.4], [0.1, 0.7]), boundary="outflow")
    synthetic = synthetic_sensors(truth, times=21)
    plain = SensorProblem(LWR(), synthetic.readings.columns(), x=(0, 1))
    assert torch.equal(weights_after(synthetic, 10), weights_after(plain, 10))
    readings = synthetic.readings
    noise = readings.values - np.where(readings.x < 0.4 + 0.2 * readings.t, 0.1, 0.7)
    assert noise.std() == pytest.approx(0.02, rel=0.2)


def test_held_out_readings_count_only_after_they_are_foretold():
    readings = table()
    problem = SensorProblem(LWR(), readings)
    # The extremes set the scale, so change a reading that is none.
    row = np.flatnonzero(problem.held_out & (readings["x"] == 0.3))[0]
    changed = SensorProblem(LWR(), readings | {"u": readings["u"] + 0.01 * (np.arange(164) == row)})
    assert torch.equal(weights_after(problem, 7), weights_after(changed, 7))
    assert not torch.equal(weights_after(problem, 9), weights_after(changed, 9))


def road():
    def density(t, x):
        return 0.3 + 0.1 * np.sin(9 * (t + x / 2))

    readings = table(density, name="density", times=31)
    return wepinn.SensorFile(
        readings | {"flow": 2 * (0.6 - readings["density"])}, direction="rising"
    )


@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=[pytest.mark.slow] * (m != "wepinn")) for m in METHODS]
)
def test_every_method_takes_readings_and_learns(method):
    sod = wepinn.Problem(
        wepinn.Euler(), wepinn.Steps([0.5], [[1, 0, 1], [0.125, 0, 0.1]]), t_end=0.2
    )
    problems = [
        synthetic_sensors(sod, quantities=["p"], times=11, known=["ic"], learn="gamma"),
        SensorProblem(LWR(viscosity=0.01), table(), boundary={"left": 0.7}, learn="viscosity"),
        SensorProblem(wepinn.Traffic(), road(), holdout=0),
    ]
    for problem in problems:
        model = wepinn.build(problem, method, recipe="smoke", settings={"basis.degree": 4})
        loss_at(model, 0)
        loss_at(model, 5).backward()
        assert model.last_terms["diagram" if problem.road else "misfit"] > 0
        assert all(w.grad.isfinite().all() for w in model.parameters())
        assert model.added_loss.problem.learned.numbers


@pytest.mark.slow
def test_a_road_from_density_and_flow(tmp_path):
    problem = SensorProblem(wepinn.Traffic(), road())
    solution = wepinn.solve(problem, steps=60, settings={"grid.t": 48}, progress=False)
    assert distance(solution, lambda t, x: 0.3 + 0.1 * np.sin(9 * (t + x / 2))) < 0.015
    diagram = solution.sensors.diagram
    assert np.interp(0.3, diagram["densities"], diagram["curve"]) == pytest.approx(0.6, rel=0.1)
    assert any("learned diagram" in axes.get_title() for axes in solution.plot().axes)
    solution.save(tmp_path / "solution.npz")
    np.testing.assert_array_equal(Solution.load(tmp_path)(0.4, 0.5), solution(0.4, 0.5))


@pytest.mark.slow
def test_a_long_road_record_resumes_with_each_window_s_own_guess():
    def model():
        settings = {"grid.windows": 3, "grid.t": 24}
        return wepinn.build(SensorProblem(wepinn.Traffic(), road()), steps=6, settings=settings)

    first, second = model(), model()
    loss_at(first, 2), loss_at(first, 5)
    second.load_state_dict(first.state_dict())
    points = torch.rand(2, 200, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    assert torch.equal(first.field(points), second.field(points))
    t, x = points
    assert (first.field(points)[0] - 0.3 - 0.1 * (9 * (t + x / 2)).sin()).abs().mean() < 0.02


@pytest.mark.slow
def test_jobs_log_resume_and_map_their_spread(tmp_path):
    made = ["case=jam", "sensors=synthetic", "sensors.times=21", "reference.cells=64", *SMALL_JOB]
    assert job(tmp_path / "made", *made).status == "finished"
    assert record(tmp_path / "made")["metrics"]["u"]["rel_l1"] > 0

    read = ["pde=lwr", "sensors=file", f"sensors.path={tmp_path / 'made' / 'readings.csv'}"]
    read += ["learn={v_max:[0.5,2]}", "grid.windows=2", "trainer.max_steps=20", *SMALL_JOB]
    with interrupted_at(18):
        assert job(tmp_path / "resumed", *read).status == "interrupted"
    for folder, seed in (("resumed", 0), ("sweep/0", 0), ("sweep/1", 1)):
        assert job(tmp_path / folder, *read, *[f"seed={seed}"][:seed]).status == "finished"
    whole, resumed = record(tmp_path / "sweep/0"), record(tmp_path / "resumed")
    assert whole["parameters"] == resumed["parameters"] != {"v_max": 1}
    assert whole["sensors"] == resumed["sensors"]
    assert "parameters/v_max" in Solution.load(tmp_path / "resumed").history
    write_report([tmp_path / "sweep"], tmp_path / "report")
    assert (tmp_path / "report" / "figures" / "spread-1.png").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["learn=[v_max]"], "learn needs readings"),
        (["pde=traffic"], "is for measured data"),
        (["ic=unknown"], "ic=unknown needs readings"),
        (["bc=unknown"], "An unknown end needs readings"),
        (["sensors=file"], "sensors.path has no value"),
        (["sensors=synthetic", "sensors.quantities=[p]"], "must be one of u, flow"),
        (["sensors=synthetic", "method=operator"], "takes no sensors"),
        (["sensors=synthetic", "case=disk"], "one dimension"),
    ],
)
def test_bad_commands_are_refused(tmp_path, overrides, message):
    outcome = job(tmp_path, *overrides)
    assert outcome.exit_code == 2
    assert message in outcome.reason


@pytest.mark.slow
def test_the_examples_of_the_manual_run(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "sensors.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    monkeypatch.setattr(wepinn, "solve", partial(wepinn.solve, recipe="smoke"), raising=False)
    exec(example, names := {})
    assert list(names["solution"].sensors.misfits) == ["u", "light"]

    monkeypatch.chdir(tmp_path)
    commands = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].replace("\\\n", " ").splitlines()
    for line in commands[1:]:
        overrides = shlex.split(line, comments=True)[1:]
        folder = overrides.pop().split("=")[1] if "run.dir" in line else "learned"
        coarse = ["reference.cells=64"] if "synthetic" in line else []
        assert job(tmp_path / folder, *overrides, *coarse).status == "finished"
    assert list(record(tmp_path / "learned")["parameters"]) == ["v_max", "rho_max"]
