"""pde=traffic: direction, broken and biased detectors, ramps, bottlenecks and forecasts."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import job, record

import wepinn
from benchmarks.made_up_roads import freeway, stop_and_go
from wepinn import InputError, SensorFile, SensorProblem, Solution, Traffic, TrainingWarning
from wepinn.inverse.judging import judge
from wepinn.inverse.readings import Readings
from wepinn.problems.laws.lwr import newell
from wepinn.solution.verdict import failures
from wepinn.traffic.direction import shown_heading
from wepinn.traffic.estimators.blend import interpolated
from wepinn.traffic.estimators.carrying import Carrying
from wepinn.traffic.estimators.matching import Matching
from wepinn.traffic.estimators.repairs import biases, stuck

PLACES = np.arange(8.0)


def grid(t, x=PLACES):
    return [a.ravel() for a in np.meshgrid(t, x, indexing="ij")]


def jam_waves(heading=1, times=120):
    """An exact solution for the diagram q = 20 (150 - rho), in km and hours."""
    t, x = grid(np.arange(times) / 120, PLACES[:5] / 2)
    phase = t + x / 20
    rho = 80 + 20 * np.sin(31 * phase) + 15 * np.sin(73 * phase)
    return {"t": t, "x": 10 + heading * x, "rho": rho, "v": 20 * (150 / rho - 1)}


def readings_of(columns):
    return Readings.from_columns(columns["t"], columns["x"], {k: columns[k] for k in ("rho", "v")})


def solve(problem):
    return wepinn.solve(problem, steps=5, settings={"grid.t": 24}, progress=False)


def report_on(problem):
    return judge(problem, partial(interpolated, problem.readings), np.empty(0))


def evaluated(formula, x):
    return eval(formula, {"x": np.array(x)})


@pytest.mark.parametrize("heading", [1, -1])
def test_the_direction_shows_in_counts_and_in_speeds_alone(heading):
    readings = readings_of(jam_waves(heading))
    assert shown_heading(readings) == shown_heading(readings.of("v")) == heading
    assert shown_heading(readings.of("rho")) == 0


def test_noise_shows_no_direction():
    t, x = grid(np.arange(200.0))
    for seed in range(5):
        rho, v = np.random.default_rng(seed).lognormal(0, 0.3, (2, len(t)))
        assert shown_heading(Readings.from_columns(t, x, {"rho": rho, "v": v})) == 0


@pytest.mark.slow
def test_a_mirrored_road_gives_the_mirrored_answer_in_its_own_positions():
    rising, falling = (solve(SensorProblem(Traffic(), jam_waves(h, 60))) for h in (1, -1))
    assert (falling.sensors.direction, falling.sensors.direction_is) == ("falling", "shown")
    np.testing.assert_allclose(falling(rising.t, 9.25), rising(rising.t, 10.75), rtol=0.02)
    assert falling.travel_time(0.1) == pytest.approx(rising.travel_time(0.1), rel=0.01)
    for row in falling.sensors.misfits.values():
        assert row["held_out"] < min(1.02 * row["classical"], 0.1 * row["interpolation"])


def test_a_typed_direction_stands_and_is_flagged_if_wrong():
    with pytest.warns(TrainingWarning, match=r"Check sensors\.direction"):
        problem = SensorProblem(Traffic(), SensorFile(jam_waves(-1, 60), direction="rising"))
    assert report_on(problem).direction == "rising"
    assert "against_direction" in failures(report_on(problem).diagnostics())


def test_a_stuck_detector_is_found_and_a_steady_road_is_not():
    t, x = grid(np.arange(60.0))
    rho, v = np.random.default_rng(0).normal(50, 2, (2, len(t)))
    dead = (x == 3) & (t >= 30)
    readings = {"t": t, "x": x, "rho": np.where(dead, 0, rho), "v": np.where(dead, 65, v)}
    np.testing.assert_array_equal(stuck(readings_of(readings)), np.tile(dead, 2))
    assert not stuck(readings_of(readings | {"rho": rho})).any()
    assert not stuck(readings_of(readings | {"rho": 20 + 0 * t, "v": 65 + 0 * t})).any()
    with pytest.warns(TrainingWarning, match="60 readings of detectors that are stuck, at x = 3"):
        assert len(SensorProblem(Traffic(), readings).readings) == 2 * (~dead).sum()


def test_a_silent_detector_is_bridged_by_its_neighbours():
    t, x = grid(np.arange(40.0), 0.1 * PLACES)
    v = 60 + x - 40 * (abs(t - 20) < 5)
    gap = (x == x[3]) & (abs(t - 20) < 9)
    readings = readings_of({"t": t, "x": x, "rho": 1 + 0 * t, "v": np.where(gap, np.nan, v)})
    np.testing.assert_allclose(interpolated(readings, t, x)[:, 1], v)


def test_a_dead_lane_is_a_bias_and_a_ramp_is_none():
    t, x = grid(np.arange(10.0))
    flow, v = np.where(x > 4, 1200, 1000) * np.where(x == 2, 0.75, 1), np.where(x == 3, 110, 100)
    found = biases(readings_of({"t": t, "x": x, "rho": flow / v, "v": v + 0.0}))
    np.testing.assert_allclose(found, [1 - 0.25 * (PLACES == 2), 1 + 0.1 * (PLACES == 3)])


def test_the_tail_of_a_queue_stays_sharp():
    def queue(t, x):
        jam = (1 + np.tanh((t - 1 + x / 7) * 60)) / 2
        return {"t": t, "x": x, "rho": 20 + 80 * jam, "v": 100 - 85 * jam}

    times = np.arange(120) / 60
    shown, true = readings_of(queue(*grid(times, [0.0, 1.5]))), queue(times, 0.75 + 0 * times)
    matched, straight = (
        abs(estimator(shown, times, true["x"])[:, 1] - true["v"]).mean()
        for estimator in (Matching(25, 1 / 60), interpolated)
    )
    assert matched < 0.3 * straight


def test_counting_vehicles_helps_between_stations():
    errors = np.zeros((2, 2))
    for seed in range(50, 54):
        t, x, states = stop_and_go(seed, seconds=240, places=9)
        ends = {"t": t, "x": x, "rho": states[..., 0], "v": states[..., 1]}
        shown = readings_of({name: values[:, [0, -1]].ravel() for name, values in ends.items()})
        for row, counting in zip(errors, (0, 0.6), strict=True):
            row += ((Carrying(4.7, 2.5, counting)(shown, t, x) - states) ** 2).sum((0, 1))
    assert (errors[1] < errors[0]).all()


@pytest.mark.parametrize("heading", [1, -1])
def test_a_ramp_is_found_and_a_known_one_is_not_found_again(heading):
    t, x = grid(np.arange(30) / 12)
    flow = 3000 + 300 * np.sin(t - x / 100) + 600 * (x > 3.5)
    table = SensorFile(
        {"t": t, "x": heading * x, "flow": flow, "speed": 100 + 0 * t},
        direction="rising" if heading > 0 else "falling",
    )
    found = SensorProblem(Traffic(), table, learn=["source"]).learned.fields["source"]
    assert evaluated(found, heading * (PLACES - 0.5)) == pytest.approx(
        600 * (PLACES == 4), rel=0.01
    )
    known = Traffic(source=f"3000*(abs(x-{heading * 3.5})<0.1)")
    assert SensorProblem(known, table, learn=["source"]).learned.fields == {"source": "0"}


def lane_drop():
    t, x = grid(np.arange(80.0) / 12)
    random, lanes = np.random.default_rng(0), np.where(x < 4.5, 3, 2)
    each = random.uniform(5, 100, len(t))
    v = newell(torch.tensor(each), 100, 130, 20).numpy() * random.normal(1, 0.03, len(t))
    return {"t": t, "x": x, "rho": lanes * each, "v": v}


def test_lanes_can_be_given_or_found():
    given = SensorProblem(Traffic(lanes="where(x<4.5,3,2)"), lane_drop()).learned
    for name, true in {"v_max": 100, "rho_max": 130, "wave_speed": 20}.items():
        assert given.numbers[name] == pytest.approx(true, rel=0.1)
    found = SensorProblem(Traffic(), lane_drop(), learn=["rho_max(x)"]).learned.fields["rho_max"]
    jam = evaluated(found, [0, 2, 4.4, 4.6, 7])
    assert jam / jam[0] == pytest.approx([1, 1, 1, 2 / 3, 2 / 3], rel=0.05)
    with pytest.raises(InputError, match="lanes already gives"):
        SensorProblem(Traffic(lanes=2), lane_drop(), learn=["rho_max(x)"])
    with pytest.raises(InputError, match="v_max of traffic cannot be learned along x"):
        SensorProblem(Traffic(), lane_drop(), learn=["v_max(x)"])


@pytest.mark.parametrize("road", [{}, {"source": "5*(x>1)"}, {"lanes": "where(x<1.5,3,2)"}])
def test_a_whole_day_is_judged_though_waves_cross_the_road_a_thousand_times(road):
    t, x = grid(np.arange(24 * 12) / 12, PLACES[:3])
    rho, v = np.random.default_rng(0).normal([[10], [100]], [[1], [3]], (2, len(t)))
    problem = SensorProblem(Traffic(110, 150, **road), {"t": t, "x": x, "rho": rho, "v": v})
    assert problem.crossings > 1000
    assert "resolved_ratio" not in report_on(problem).diagnostics()


@pytest.mark.filterwarnings("ignore::wepinn.TrainingWarning")
@pytest.mark.slow
def test_a_ramps_vehicles_do_not_pile_up_over_a_day():
    """At a steady 100 km/h, 500 vehicles an hour from each km add 5 to the density per km."""
    t, x = grid(np.arange(24 * 12) / 12, PLACES[:4])
    rho = 10 + 5 * np.maximum(x - 1, 0)
    table = {"t": t, "x": x, "rho": rho, "v": np.random.default_rng(0).normal(100, 1, len(t))}
    problem = SensorProblem(Traffic(110, 150, source="500*(x>1)"), table)
    solution = wepinn.solve(problem, steps=10, progress=False)
    assert solution(t, x)[:, 0] == pytest.approx(rho, rel=0.1)


def test_free_flow_does_not_fix_the_density_of_a_jam():
    t, x = grid(np.arange(30) / 12, PLACES[:3])
    rho, v = np.random.default_rng(0).normal([[10], [100]], [[1], [3]], (2, len(t)))
    problem = SensorProblem(
        Traffic(110, 150), {"t": t, "x": x, "rho": rho, "v": v}, learn=["v_max", "rho_max"]
    )
    report = report_on(problem)
    assert "parameters_not_fixed" in failures(report.diagnostics())
    assert "rho_max" in report.not_fixed
    assert report.intervals["v_max"] == pytest.approx([100, 100], rel=0.1)


@pytest.mark.slow
def test_a_job_forecasts_and_answers_on_the_file_s_clock(tmp_path):
    table = pd.DataFrame(jam_waves(-1, 60))
    table["t"] = pd.Timestamp("2024-05-17 07:30") + pd.to_timedelta(
        (table["t"] * 3600).round(), "s"
    )
    table.columns = ["time", "x [km]", "density [veh/km]", "speed [km/h]"]
    table.to_csv(tmp_path / "loops.csv", index=False)
    read = ["pde=traffic", "sensors=file", f"sensors.path={tmp_path / 'loops.csv'}"]
    assert job(tmp_path / "run", *read, "domain.t_end=0.54").status == "finished"
    saved, solution = record(tmp_path / "run"), Solution.load(tmp_path / "run")
    assert (
        solution.forecast_from == saved["sensors"]["forecast"]["start"] == pytest.approx(59 / 120)
    )
    assert saved["parameter_intervals"].keys() == saved["parameters"].keys()
    assert any("is a forecast" in warning for warning in saved["warnings"])
    later = pd.DataFrame(jam_waves(-1, 64)).query("t > 0.5 and x > 9.2")
    moved, still = (solution(t, later["x"])[:, 0] - later["rho"] for t in (later["t"], 59 / 120))
    assert abs(moved).mean() < 0.6 * abs(still).mean()
    answers = pd.read_csv(tmp_path / "run" / "traffic.csv")
    assert (answers["clock"][0], answers["clock"].iloc[-1]) == (
        "2024-05-17 07:30:00",
        "2024-05-17 08:02:24",
    )
    assert answers["travel_time [h]"][0] == pytest.approx(solution.travel_time(0), rel=1e-4)
    assert list(answers["forecast"].iloc[[0, -1]]) == [0, 1]
    assert (tmp_path / "run" / "traffic.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [50, 51, 52])
def test_a_freeway_is_never_worse_than_its_peers_at_detectors_left_out(seed):
    table, _, heading = freeway(seed)
    report = wepinn.solve(SensorProblem(Traffic(), table), progress=False).sensors
    assert report.direction == ("rising" if heading > 0 else "falling")
    row = report.misfits["v"]
    assert row["held_out"] <= 1.02 * min(row["classical"], row["interpolation"])
