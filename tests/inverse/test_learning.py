"""Intervals, fields, means over an interval and forecasts, for laws that hold exactly."""

import numpy as np
import pytest
import torch
from helpers import loss_at

import wepinn
from wepinn import LWR, Advection, InputError, SensorFile, SensorProblem, TrainingWarning
from wepinn.inverse.calibration import Care, best_fit, calibrate
from wepinn.inverse.judging import band_by_law, judge
from wepinn.inverse.shooting import Shooting, Trials
from wepinn.inverse.unknowns import steps_formula
from wepinn.reference.finite_volume import MusclHancock

BRISK = Care(1, ((48, 6, 1),), probes=0)


def wave(t, x):
    return 0.5 + 0.2 * np.sin(2 * np.pi * (x - t))


def ring(law, noise=0.02, seed=0, **options):
    t, x = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, 33), [0.1, 0.4, 0.8]))
    readings = {"t": t, "x": x, "u": np.random.default_rng(seed).normal(wave(t, x), noise)}
    return SensorProblem(law, readings, x=(0, 1), boundary="periodic", **options)


def exact(t, x):
    return wave(t, x)[..., None]


def test_shooting_moves_a_shock_at_its_speed():
    problem = wepinn.Problem(LWR(), wepinn.Steps([0.4], [0.1, 0.7]), boundary="outflow")
    shooting = Shooting(problem, [0, 1], (0.0, 1.0), 5, 100)
    last = shooting.solve(shooting.trial_of(lambda t, x: np.where(x < 0.4, 0.1, 0.7)[..., None]))
    assert (last[0, 0, -1] - torch.where(shooting.x < 0.6, 0.1, 0.7)).abs().mean() < 0.004


@pytest.mark.parametrize(
    ("kind", "name", "values", "initial", "boundary"),
    [
        (wepinn.Burgers, "viscosity", [0.01, 0.1], "sin(6*x)", {"left": "t", "right": 0}),
        (wepinn.Burgers, "viscosity", [0.01, 0.1], "sin(2*pi*x)", "periodic"),
        (wepinn.ShallowWater, "gravity", [1, 2], ["2+sin(6*x)", "0"], "wall"),
        (wepinn.Euler, "gamma", [1.4, 3], ["1", "0", "2+sin(6*x)"], "wall"),
    ],
)
def test_each_trial_of_a_batch_follows_its_own_law(kind, name, values, initial, boundary):
    problems = [wepinn.Problem(kind(**{name: v}), initial, boundary=boundary) for v in values]
    shooting = Shooting(problems[0], [], (0.0, 0.2), 17, 64)
    first = problems[0].profile(shooting.x[None])[:, None].repeat(1, 2, 1)
    batch = shooting.solve(Trials(first, {}, {name: torch.tensor(values).double()[:, None]}))
    for index, problem in enumerate(problems):
        alone = MusclHancock(problem, 64).solve(shooting.t, [shooting.x])
        assert (batch[:, index] - alone).abs().mean() < 0.003


def test_an_interval_holds_the_truth_and_grows_with_the_noise():
    quiet, noisy = (
        calibrate(ring(Advection(0.8), noise, learn="speed"), BRISK).intervals["speed"]
        for noise in (0.01, 0.04)
    )
    assert noisy[0] < quiet[0] < 1 < quiet[1] < noisy[1] < 1.2


def test_a_steady_road_fixes_no_parameter():
    t, x = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, 17), [0, 0.5, 1]))
    readings = {"t": t, "x": x, "u": np.random.default_rng(0).normal(0.2, 0.005, len(t))}
    problem = SensorProblem(LWR(), readings, learn=["v_max", "rho_max"], holdout=0)
    taught = problem.taught(calibrate(problem, BRISK))
    report = judge(taught, lambda t, x: 0.2 + 0 * t[..., None], np.empty(0))
    assert report.not_fixed == ["v_max", "rho_max"]
    assert report.diagnostics()["parameters_not_fixed"] == 2


def test_a_field_is_written_as_a_formula_of_steps():
    formula = steps_formula(np.arange(5.0), np.array([2, 2, 0, -1.5]))
    np.testing.assert_array_equal(
        eval(formula, {"x": np.arange(-0.5, 5)}), [2, 2, 2, 0, -1.5, -1.5]
    )


def test_a_reading_that_is_a_mean_is_compared_with_a_mean():
    t, x = (a.ravel() for a in np.meshgrid(np.arange(0.25, 3, 0.5), [0.1, 0.4, 0.8]))
    table = {"t": t, "x": x, "u": 0.5 + np.sinc(0.5) * (wave(t, x) - 0.5)}
    box = {"x": (0, 1), "t_end": 3, "boundary": "periodic", "holdout": 0}
    means, instants = (
        SensorProblem(Advection(1), SensorFile(table, averaged=flag), **box)
        for flag in (True, None)
    )
    good, poor = (judge(p, exact, np.empty(0)).misfits["u"]["fitted"] for p in (means, instants))
    assert good < 0.005 < 0.05 < poor
    model = wepinn.build(means, recipe="smoke")
    assert loss_at(model, 0).isfinite()
    assert np.ptp(model.added_loss.misfit.points[0, :, 0].numpy()) == pytest.approx(
        0.4 / 3, rel=1e-3
    )
    with pytest.raises(InputError, match=r"sensors\.averaged"):
        SensorProblem(Advection(1), SensorFile(table, averaged="often"), **box)


def test_a_forecast_runs_the_law_on():
    with pytest.warns(TrainingWarning, match=r"The rest, to 1\.5, is a forecast"):
        problem = ring(Advection(1), noise=0, t_end=1.5, holdout=0)
    report, x = judge(problem, exact, np.empty(0)), np.linspace(0.1, 0.9, 9)
    np.testing.assert_allclose(report.forecast.at(1.5, x), exact(1.5, x), atol=2e-3)
    errors = report.forecast_errors
    assert errors["horizons"] == pytest.approx([0.125, 0.25, 0.375, 0.5])
    assert max(errors["error"]["u"]) < 0.005 < 0.05 < min(errors["nothing_changes"]["u"])


def test_a_forecast_obeys_an_end_that_is_given():
    t, x = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, 9), [0.0, 1.0]))
    ends = {"left": 0.2, "right": "0.2+0.8*(t>1.5)"}
    with pytest.warns(TrainingWarning, match="forecast"):
        problem = SensorProblem(
            LWR(), {"t": t, "x": x, "u": 0.2 + 0 * t}, t_end=2.5, boundary=ends, holdout=0
        )
    forecast = judge(problem, lambda t, x: 0.2 + 0 * t[..., None], np.empty(0)).forecast
    assert forecast.at(2.5, np.array([0.77, 0.83]))[:, 0] == pytest.approx([0.2, 1], abs=0.01)


@pytest.mark.slow
def test_the_best_fit_is_far_nearer_than_the_noise_unless_the_law_is_wrong():
    t, x = np.meshgrid(np.linspace(0, 1, 9), np.linspace(0.01, 0.99, 50))
    assert abs(best_fit(ring(Advection(1))).at(t, x) - exact(t, x)).mean() < 0.02 / 3
    assert best_fit(ring(Advection(0.6))) is None


@pytest.mark.slow
def test_the_band_widens_to_hold_the_truth_of_an_estimate_that_is_off():
    problem, (t, x) = (
        ring(Advection(1)),
        np.meshgrid(np.linspace(0, 1, 9), np.linspace(0.05, 0.95, 9)),
    )
    good, poor = (
        band_by_law(problem, lambda t, x, off=off: exact(t, x) + off).at(t, x) for off in (0, 0.05)
    )
    assert good.mean() < 0.02 < 0.05 < np.quantile(poor, 0.1)


@pytest.mark.slow
def test_intervals_cover_the_truth_in_eight_runs_of_ten():
    runs = [calibrate(ring(Advection(0.7), seed=s, learn="speed"), Care(2)) for s in range(10)]
    intervals = np.array([learned.intervals["speed"] for learned in runs])
    assert ((intervals[:, 0] < 1) & (intervals[:, 1] > 1)).sum() >= 8
    assert abs(intervals - 1).max() < 0.1


def learned_field(truth, name):
    seen = wepinn.synthetic_sensors(truth, count=8, noise=0.005, reference={"cells": 256}).readings
    problem = SensorProblem(LWR(), seen, x=(0, 1), learn=[name])
    solution = wepinn.solve(problem, steps=300, progress=False)
    (formula,) = solution.fields.values()
    x = (np.arange(1000) + 0.5) / 1000
    return x, eval(formula, {"x": x}) + 0 * x


@pytest.mark.slow
def test_a_ramp_is_found_between_its_detectors():
    ends = {"left": "0.15+0.05*sin(4*t)", "right": "outflow"}
    truth = wepinn.Problem(LWR(source="1.0*(abs(x-0.5)<0.025)"), "0.15", t_end=2, boundary=ends)
    x, source = learned_field(truth, "source")
    between = abs(x - 0.5) < 0.1
    assert (source * between).mean() == pytest.approx(0.05, rel=0.1)
    assert abs(source * ~between).mean() < 0.005


@pytest.mark.slow
def test_a_bottleneck_is_found():
    ends = {"left": "0.25+0.1*sin(4*t)", "right": "outflow"}
    truth = wepinn.Problem(LWR(rho_max="where(x<0.65,1,0.5)"), "0.1", t_end=3, boundary=ends)
    x, jam = learned_field(truth, "rho_max(x)")
    assert jam[x < 0.55] == pytest.approx(1, abs=0.1)
    assert jam[x > 0.75] == pytest.approx(0.5, abs=0.05)


def water_readings(h, u, length, duration):
    t, x = (a.ravel() for a in np.meshgrid(np.linspace(0, duration, 17), [0.1, 0.4, 0.8]))
    return {"t": t, "x": length * x, "h": h(t, length * x), "u": u(t, length * x)}


def test_gravity_is_learned_from_the_speed_of_a_small_wave():
    def rise(t, x):
        return 0.01 * np.sin(2 * np.pi * (x - 9.81**0.5 * t))

    seen = water_readings(lambda t, x: 1 + rise(t, x), lambda t, x: 9.81**0.5 * rise(t, x), 1, 0.2)
    law = wepinn.ShallowWater(gravity=7)
    problem = SensorProblem(law, seen, x=(0, 1), boundary="periodic", learn=["gravity"])
    assert calibrate(problem, BRISK).numbers["gravity"] == pytest.approx(9.81, rel=0.03)


def test_mannings_coefficient_is_learned_from_how_a_current_slows():
    seen = water_readings(
        lambda t, x: 1 + 0 * t, lambda t, x: 2 / (1 + 2 * 9.81 * 0.033**2 * t), 500, 60
    )
    law = wepinn.ShallowWater(manning=0.02)
    problem = SensorProblem(law, seen, x=(0, 500), boundary="periodic", learn=["manning"])
    assert calibrate(problem, BRISK).numbers["manning"] == pytest.approx(0.033, rel=0.03)
