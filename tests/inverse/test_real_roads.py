"""pde=traffic: direction, broken and biased detectors, ramps, bottlenecks and forecasts."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import job, record

import wepinn
from benchmarks.made_up_roads import freeway, stop_and_go
from wepinn import InputError, SensorFile, SensorProblem, Solution, Traffic, TrainingWarning
from wepinn.data.conventions import Conventions
from wepinn.inverse import judging
from wepinn.inverse.readings import Readings, interpolate
from wepinn.problems.laws.lwr import newell
from wepinn.solution.verdict import failures
from wepinn.traffic.direction import SURE, evidence
from wepinn.traffic.judging import RoadOnward, folds_of
from wepinn.traffic.samples import samples_of, stuck, with_miscounts, with_vehicles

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
    def straight(t, x):
        return np.stack([interpolate(problem.readings.of(n), t, x) for n in ("rho", "v")], -1)

    return judging.report_on(RoadOnward(problem, straight), {})


def rising(table):
    return SensorFile(table, direction="rising")


def shown_heading(readings):
    found = evidence(samples_of(readings), Conventions())[0]
    return np.sign(found) * (abs(found) >= SURE)


def evaluated(formula, x):
    return eval(formula, {"x": np.array(x)})


@pytest.mark.parametrize("heading", [1, -1])
def test_the_direction_shows_in_the_waves_of_a_jam(heading):
    readings = readings_of(jam_waves(heading))
    assert shown_heading(readings) == shown_heading(readings.of("v")) == heading
    assert shown_heading(readings.of("rho")) == 0


@pytest.mark.parametrize("heading", [1, -1])
def test_the_direction_shows_in_the_flows_of_free_traffic(heading):
    t, x = grid(np.arange(200.0))
    rho = np.interp(t - x / 0.7, np.arange(-20, 200), np.random.default_rng(0).normal(20, 3, 220))
    assert (
        shown_heading(readings_of({"t": t, "x": heading * x, "rho": rho, "v": 0.7 + 0 * t}))
        == heading
    )


def test_noise_shows_no_direction_and_so_it_is_asked_for():
    t, x = grid(np.arange(200.0))
    for seed in range(5):
        rho, v = np.random.default_rng(seed).lognormal(0, 0.3, (2, len(t)))
        assert shown_heading(Readings.from_columns(t, x, {"rho": rho, "v": v})) == 0
    few = t < 20
    with pytest.raises(InputError, match=r"sensors\.direction=rising"):
        SensorProblem(Traffic(), {"t [s]": t[few], "x [m]": 100 * x[few], "speed [m/s]": v[few]})
    with pytest.warns(TrainingWarning, match="no units and show no direction"):
        SensorProblem(Traffic(), {"t": t[few], "x": x[few], "v": v[few]})


@pytest.mark.slow
@pytest.mark.parametrize("heading", [1, -1])
def test_the_direction_shows_in_five_minutes_of_three_loops(heading):
    t, x, states = (part[:, ::10] for part in stop_and_go(50)[:3])
    table = {
        "t [s]": t.ravel(),
        "x [m]": heading * x.ravel(),
        "speed [m/s]": states[..., 1].ravel(),
    }
    assert SensorProblem(Traffic(), table).law._heading == heading


def probe_reports(heading=1):
    """Thirty vehicles, each a little faster or slower than the waves of a jam allow. In m and s."""
    random, parts = np.random.default_rng(0), []
    for vehicle, own in enumerate(random.normal(1, 0.15, 30)):
        t, x = 10.0 * vehicle + random.random(), 0.0
        while x < 400:
            v = own * (9 + 4 * np.sin((t + x / 5) / 14))
            parts.append((vehicle, t, heading * x, v))
            t, x = t + 2, x + 2 * v
    return pd.DataFrame(parts, columns=["vehicle", "t [s]", "x [m]", "speed [m/s]"])


@pytest.mark.parametrize("heading", [1, -1])
def test_tracks_are_recognised_and_whole_vehicles_are_hidden(heading):
    table = probe_reports(heading).sort_values("t [s]")
    problem = SensorProblem(Traffic(), table.drop(columns="vehicle"))
    assert (problem.law._heading, problem.direction_is) == (heading, "shown")
    for is_hidden in folds_of(problem.road.samples):
        shares = pd.Series(is_hidden).groupby(table["vehicle"].to_numpy()).mean()
        assert shares.max() == 1
        assert shares.between(0.1, 0.9).sum() <= 2


def test_a_jam_that_one_probe_meets_is_no_outlier():
    table = probe_reports()
    table.loc[table["vehicle"] == 9, "speed [m/s]"] = 0.5
    assert SensorProblem(Traffic(), table).road.samples.v.min() == 0.5


def test_scattered_reports_make_no_tracks_and_are_hidden_in_blocks():
    t, x, v = np.random.default_rng(0).uniform([[0], [0], [9]], [[100], [500], [11]], (3, 900))
    samples = samples_of(with_vehicles(Readings.from_columns(t, x, {"v": v})))
    assert evidence(samples, Conventions())[0] == 0
    assert np.median(np.bincount(samples.source)) >= 15


@pytest.mark.slow
def test_probes_report_an_honest_error_and_speeds_alone_invent_no_vehicles(tmp_path):
    solution = solve(SensorProblem(Traffic(), probe_reports()))
    true = 9 + 4 * np.sin((solution.t[:, None] + solution.x / 5) / 14)
    error = abs(solution.u[..., 1] - true).sum() / true.sum()
    assert error < 0.08 < solution.sensors.misfits["v"]["held_out"] < 0.2
    low, high = (edge[..., 1] for edge in solution.band)
    assert ((low <= true) & (true <= high)).mean() > 0.8
    assert np.isnan(solution.u[..., 0]).all()
    assert solution.parameters == {}
    with pytest.raises(InputError, match="Speeds alone"):
        solution.total_delay()
    for name in ("traffic.csv", "traffic.png"):
        solution.save_traffic(tmp_path / name)
    assert list(pd.read_csv(tmp_path / "traffic.csv")) == [
        "t [s]",
        "travel_time [s]",
        "queue_length [m]",
    ]
    assert not any("rho" in axes.get_title() for axes in solution.plot().axes)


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
        problem = SensorProblem(Traffic(), SensorFile(jam_waves(-1), direction="rising"))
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
        assert len(SensorProblem(Traffic(), rising(readings)).readings) == 2 * (~dead).sum()


def test_a_dead_lane_is_a_miscount_and_a_ramp_is_none():
    t, x = grid(np.arange(10.0))
    flow = np.where(x > 4, 1200, 1000) * np.where(x == 2, 0.75, 1)
    samples, named = with_miscounts(
        samples_of(readings_of({"t": t, "x": x, "rho": flow / 100, "v": 100 + 0 * t}))
    )
    np.testing.assert_allclose(np.exp(samples.miscount), np.where(x == 2, 0.75, 1))
    assert named == [2]


@pytest.mark.slow
def test_a_station_that_miscounts_is_named_and_does_not_spoil_the_flow():
    t, x = grid(np.arange(60) / 12)
    random, true = np.random.default_rng(0), 3000 + 900 * np.sin(2 * (t - x / 100))
    flow = true * np.where(x == 3, 0.6, 1) * random.normal(1, 0.03, len(t))
    solution = solve(
        SensorProblem(
            Traffic(), rising({"t": t, "x": x, "flow": flow, "v": random.normal(100, 3, len(t))})
        )
    )
    assert solution.sensors.disagreeing == [3]
    near = abs(x - 3) < 2
    assert abs(solution(t, x).prod(1) / true - 1)[near].mean() < 0.03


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
    given = SensorProblem(Traffic(lanes="where(x<4.5,3,2)"), rising(lane_drop())).learned
    for name, true in {"v_max": 100, "rho_max": 130, "wave_speed": 20}.items():
        assert given.numbers[name] == pytest.approx(true, rel=0.1)
    found = SensorProblem(Traffic(), rising(lane_drop()), learn=["rho_max(x)"]).learned.fields[
        "rho_max"
    ]
    jam = evaluated(found, [0, 2, 4.4, 4.6, 7])
    assert jam / jam[0] == pytest.approx([1, 1, 1, 2 / 3, 2 / 3], rel=0.05)
    with pytest.raises(InputError, match="lanes already gives"):
        SensorProblem(Traffic(lanes=2), rising(lane_drop()), learn=["rho_max(x)"])
    with pytest.raises(InputError, match="v_max of traffic cannot be learned along x"):
        SensorProblem(Traffic(), rising(lane_drop()), learn=["v_max(x)"])


@pytest.mark.parametrize("road", [{}, {"source": "5*(x>1)"}, {"lanes": "where(x<1.5,3,2)"}])
def test_a_whole_day_is_judged_though_waves_cross_the_road_a_thousand_times(road):
    t, x = grid(np.arange(24 * 12) / 12, PLACES[:3])
    rho, v = np.random.default_rng(0).normal([[10], [100]], [[1], [3]], (2, len(t)))
    problem = SensorProblem(Traffic(110, 150, **road), rising({"t": t, "x": x, "rho": rho, "v": v}))
    assert problem.crossings > 1000
    assert report_on(problem).misfits["v"]["resolved"] is None


@pytest.mark.filterwarnings("ignore::wepinn.TrainingWarning")
@pytest.mark.slow
def test_a_ramps_vehicles_do_not_pile_up_over_a_day():
    """At a steady 100 km/h, 500 vehicles an hour from each km add 5 to the density per km."""
    t, x = grid(np.arange(24 * 12) / 12, PLACES[:4])
    rho = 10 + 5 * np.maximum(x - 1, 0)
    table = {"t": t, "x": x, "rho": rho, "v": np.random.default_rng(0).normal(100, 1, len(t))}
    problem = SensorProblem(Traffic(110, 150, source="500*(x>1)"), rising(table))
    solution = wepinn.solve(problem, steps=10, progress=False)
    assert solution(t, x)[:, 0] == pytest.approx(rho, rel=0.1)


def test_free_flow_does_not_fix_the_density_of_a_jam():
    t, x = grid(np.arange(30) / 12, PLACES[:3])
    rho, v = np.random.default_rng(0).normal([[10], [100]], [[1], [3]], (2, len(t)))
    problem = SensorProblem(
        Traffic(110, 150), rising({"t": t, "x": x, "rho": rho, "v": v}), learn=["v_max", "rho_max"]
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
