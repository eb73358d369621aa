import numpy as np
import pandas as pd
import pytest
import torch

import wepinn
from wepinn import LWR, InputError, SensorFile, SensorProblem
from wepinn.data.units import read_unit
from wepinn.inverse.readings import Readings


def loops(times=20, places=(0.0, 0.5, 1.0), first=0.0):
    t, x = np.meshgrid(first + np.linspace(0, 1, times), places, indexing="ij")
    return {"t": t.ravel(), "x": x.ravel(), "density": 0.3 + 0.1 * np.sin(t + x).ravel()}


def read(tmp_path, text, law=None, **options):
    (tmp_path / "loops.csv").write_text(text)
    return SensorFile(tmp_path / "loops.csv", **options).read(law or LWR())


@pytest.mark.parametrize(
    ("unit", "in_metres_and_seconds"),
    [
        ("km/h", 1 / 3.6),
        ("mph", 0.44704),
        ("veh/km", 1e-3),
        ("veh/5min", 1 / 300),
        ("vph", 1 / 3600),
    ],
)
def test_units_convert(unit, in_metres_and_seconds):
    assert read_unit(unit).into("m", "s") == pytest.approx(in_metres_and_seconds)


def test_an_export_with_a_clock_gaps_and_mixed_units(tmp_path):
    text = (
        "detector;time;position [km];speed [mph];flow [veh/5min];density [veh/km]\n"
        "A;08:00;1,5;50;100;\nB;08:00;2,5;;NA;30\nA;08:30;1,5;25;;40\n"
    )
    columns = read(tmp_path, text).columns()
    expected = {
        "t": [0, 0, 0.5],
        "x": [1.5, 2.5, 1.5],
        "u": [np.nan, 30, 40],
        "speed": [80.4672, np.nan, 40.2336],
        "flow": [1200, np.nan, np.nan],
    }
    assert list(columns) == list(expected)
    np.testing.assert_allclose(list(columns.values()), list(expected.values()))
    in_seconds = read(tmp_path, text, time_unit="s").columns()
    assert (in_seconds["t"][-1], in_seconds["flow"][0]) == pytest.approx((1800, 1 / 3))


def test_u_is_the_speed_only_beside_a_density(tmp_path):
    assert read(tmp_path, "t,x,u\n0,0,0.2\n1,1,0.3\n").names == ("u",)
    both = read(tmp_path, "t,x,u,rho\n0,0,0.8,0.2\n1,1,0.7,0.3\n")
    assert both.of("speed").values.tolist() == [0.8, 0.7]
    assert read(tmp_path, "t,x,speed\n0,0,0.2\n1,1,0.3\n").names == ("speed",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,density\n0,0,0.1\n1,0,high\n2,0,0.2\n", "line 3: 'high'"),
        ("t,x,density\n0,0,0.1\n1,0,0.1\n2,,0.2\n", "line 4 has a gap"),
        ("t,x,colour,size\n0,0,1,1\n1,0,1,2\n", "can use readings of density, velocity, flow"),
        ("x,density\n0,0.1\n1,0.2\n", "must be named time"),
        ("t,x,density\n0,0,NA\n1,0,NA\n", "is empty"),
    ],
)
def test_bad_tables_are_refused_with_their_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_domain_is_the_span_of_the_readings():
    problem = SensorProblem(LWR(), pd.DataFrame(loops(places=(2, 3, 5), first=100)))
    assert (problem.domain.x, problem.domain.t_end, problem.start) == ((2, 5), 1, 100)
    assert [end.kind for end in problem.ends[0]] == ["unknown", "unknown"]
    # A record that begins one interval after 0 counts from 0.
    assert SensorProblem(LWR(), loops(first=0.05)).start == 0
    with pytest.warns(wepinn.TrainingWarning, match="Only 40 of 60 readings"):
        SensorProblem(LWR(), loops(), x=(0, 0.6))


def test_data_that_are_known_join_the_readings():
    problem = SensorProblem(LWR(), loops(), "0.3+0.1*x", boundary={"left": "0.3+0.1*t"})
    assert [end.kind for end in problem.ends[0]] == ["data", "unknown"]
    assert float(problem.profile(torch.tensor([[0.5]]).double())) == pytest.approx(0.35)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learn": ["vmax"]}, "Did you mean v_max"),
        ({"learn": {"v_max": [2, 3]}}, "within its bounds"),
        ({"learn": {"v_max": 2}}, "a lower and an upper bound"),
        ({"boundary": "periodic"}, "how long the ring is"),
        ({"boundary": "dirichlet"}, "that state is unknown"),
        ({"holdout": 0.9}, "from 0 to 0.5"),
        ({"x": (7, 8)}, "0 of 60 readings"),
        ({"t_end": 500}, "Check that the law's parameters are in the units"),
    ],
)
def test_bad_problems_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        SensorProblem(LWR(), loops(), **options)


def test_default_bounds_keep_to_what_the_law_allows():
    gauges = {("p" if key == "density" else key): values for key, values in loops().items()}
    start, low, high = SensorProblem(wepinn.Euler(), gauges, learn="gamma").unknowns["gamma"][:3]
    assert (start, high) == pytest.approx((1.4, 7))
    assert 1 < low < 1.1


def test_spikes_go_and_jumps_stay():
    t = np.arange(200.0)
    clean = np.where(t < 100, 0.2, 0.9) + np.random.default_rng(0).normal(0, 0.01, 200)
    spiked = clean.copy()
    spiked[[0, 30, 150, 151]] = 999, -1, 0, 0
    despiked = Readings.from_columns(t, 0 * t, {"u": spiked}).despiked.values
    assert np.flatnonzero(despiked != spiked).tolist() == [0, 30, 150, 151]
    assert abs(despiked - clean).max() < 0.06


def test_each_station_falls_silent_once_and_at_its_own_time():
    problem = SensorProblem(LWR(), loops(times=200))
    hidden = problem.held_out.reshape(200, 3)
    assert hidden.mean(0) == pytest.approx(0.1, abs=0.01)
    assert (abs(np.diff(hidden.astype(int), axis=0)).sum(0) == 2).all()
    assert hidden.sum(1).max() == 1


@pytest.mark.slow
def test_a_million_readings_from_probes():
    t, x = np.random.default_rng(0).random((2, 1_000_000))
    problem = SensorProblem(LWR(), {"t": t, "x": x, "speed": 0.6 + 0.1 * x})
    assert problem.known_states[0].tolist() == pytest.approx([0.3, 0.4], abs=0.03)
    model = wepinn.build(problem, recipe="smoke")
    assert model.loss(0).isfinite()
    misfit = model.added_loss.misfit
    assert len(misfit.values) == 1_000_000
    assert len(misfit.values[misfit.part(0)]) <= 2048
