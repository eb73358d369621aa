"""The tables of one run share a clock, units and the meaning of a gap."""

import logging

import numpy as np
import pytest
from helpers import tensor

from wepinn import LWR, Burgers, InputError, Problem, ProfileFile, SensorProblem, ShallowWater
from wepinn.reference.choice import reference_solution

ROAD = LWR(v_max=100, rho_max=160)  # in km and h; it carries 4,000 vehicles an hour
HOURLY = "time,density [veh/km]\n07:00,10\n08:00,20\n09:00,30\n10:00,40\n"


@pytest.fixture
def saved(tmp_path, caplog):
    caplog.set_level(logging.INFO, "wepinn")

    def save(text, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text(text)
        return {"path": path, **options}

    return save


def end_values(problem, side=0, times=(0, 0.5)):
    return problem.ends[0][side].values(tensor(times))[0].tolist()


def road(initial="20", **sides):
    return Problem(ROAD, initial, x=(0, 10), t_end=1, boundary=sides)


@pytest.fixture
def loops(saved):
    rows = (f"2024-05-17 08:{m:02},{x},87.5\n" for m in range(0, 60, 5) for x in (0, 10))
    return saved("time,x [km],speed [km/h]\n" + "".join(rows))["path"]


@pytest.mark.filterwarnings("ignore:Only")
@pytest.mark.parametrize(("start", "expected"), [(None, [20, 25]), ("08:12", [22, 27])])
@pytest.mark.parametrize(
    "table",
    [
        HOURLY,
        "time,density [veh/m]\n2024-05-17 10:00,0.04\n2024-05-17 07:00,0.01\n",
        "date,time,k\n16.05.2024,23:00,0\n17.05.2024,06:00,0\n17.05.2024,10:00,40\n",
    ],
)
def test_an_end_is_on_the_sensors_clock(saved, loops, table, start, expected):
    problem = SensorProblem(ROAD, loops, boundary={"left": saved(table)}, start=start)
    assert end_values(problem) == pytest.approx(expected)


def test_a_profile_and_a_reference_are_on_it_too(saved, loops):
    rows = (f"{hour}:00,{x},{hour / 1000}\n" for hour in (7, 8, 9) for x in (0, 10_000))
    field = saved("time,x [m],density [veh/m]\n" + "".join(rows))["path"]
    problem = SensorProblem(ROAD, loops, ProfileFile(field))
    assert (problem.domain.x, problem.samples.unique().tolist()) == ((0, 10), [pytest.approx(8)])
    reference = reference_solution(problem, tensor([0.5]), [tensor([5.0])], "file")
    assert reference.values.item() == pytest.approx(8.5)
    early = saved("time,x [km],density\n07:00,0,9\n07:00,10,9\n")["path"]
    with pytest.raises(InputError, match="no rows at the run's t = 0, and its first are at t = -1"):
        SensorProblem(ROAD, loops, ProfileFile(early))


def test_without_sensors_the_run_starts_when_both_ends_have(saved):
    problem = road(left=saved(HOURLY), right=saved("time,rho\n08:00,50\n09:00,70\n"))
    assert end_values(problem, 0) + end_values(problem, 1) == pytest.approx([20, 25, 50, 60])
    with pytest.raises(InputError, match=r"covers t from -2.5 .* clock starts at 09:30"):
        road(left=saved(HOURLY), right=saved("time,rho\n09:30,50\n11:00,70\n"))


def test_the_unit_of_time_is_the_law_s(saved):
    bare = HOURLY.replace(" [veh/km]", "")
    assert end_values(road(left=saved(bare, time_unit="h"))) == pytest.approx([10, 15])
    with pytest.raises(InputError, match=r"bc\.left\.time_unit=h"):
        road(left=saved(bare))
    rows = (f"08:{minute},{x},{minute}\n" for minute in (10, 40) for x in (0, 10))
    field = ProfileFile(**saved("time,x [km],density\n" + "".join(rows)))
    problem = Problem(ROAD, field, t_end=0.5)
    assert reference_solution(problem, tensor([0.25]), [tensor([5.0])], "file").values.item() == 25
    for gauge in (
        "time,h\n08:00,1\n09:00,2\n",
        "t [h],q [m2/s]\n0,1\n1,2\n",
        "t [min],h\n0,1\n60,2\n",
    ):
        river = Problem(ShallowWater(), ["2", "0"], x=(0, 99), boundary={"left": saved(gauge)})
        assert end_values(river, times=(0, 1800)) == pytest.approx([1, 1.5])
    glacier = Problem(Burgers(), "1", boundary={"left": saved("t [yr],u\n0,1\n1,2\n")})
    assert end_values(glacier) == [1, 1.5]


@pytest.mark.parametrize(
    ("header", "value", "upstream", "downstream"),
    [("volume [veh/h]", 3000, 40, 120), ("flow [veh/5min]", 250, 40, 120), ("speed", 75, 40, 40)],
)
def test_a_flow_is_the_demand_or_the_supply(saved, header, value, upstream, downstream):
    table = saved(f"time,{header}\n08:00,{value}\n09:00,{value}\n", time_unit="h")
    problem = road(left=table, right=table)
    assert end_values(problem, 0) == pytest.approx([upstream] * 2)
    assert end_values(problem, 1) == pytest.approx([downstream] * 2)


def test_a_demand_is_cut_to_the_capacity(saved, loops, caplog):
    table = saved("time,volume [veh/h]\n08:00,0\n09:00,6000\n")
    assert end_values(road(left=table), times=(0, 0.5, 1)) == pytest.approx([0, 40, 80])
    assert "In 1 rows the flow is over 4000" in caplog.text
    with pytest.raises(InputError, match="is being learned"):
        SensorProblem(ROAD, loops, boundary={"left": table}, learn="v_max")


def test_a_line_passes_over_a_gap(saved, caplog):
    assert end_values(road(left=saved("t,density\n0,10\n0.5,-999\n0.7,\n1,30\n"))) == [10, 20]
    assert "2 gaps (1 written as -999)" in caplog.text
    profile = ProfileFile(**saved("x,density\n0,10\n5,-1\n10,30\n"))
    assert road(profile).profile(tensor([[5.0]])).item() == 20


def bed(table, initial=("1", "0")):
    return Problem(ShallowWater(bed=table), initial, t_end=0.1).bed(tensor([[0, 0.5, 1]])).tolist()


def test_a_bed_s_depth_is_below_the_datum(saved, caplog):
    assert bed(saved("x,depth [m]\n0,2\n1,4\n")) == [-2, -3, -4]
    assert bed(saved("x,depth,z\n0,2,5\n1,4,7\n")) == [5, 6, 7]
    assert bed(saved("x,depth\n0,2\n1,4\n", columns={"z": "depth"})) == [2, 3, 4]
    assert bed(saved("x,depth\n0,-2\n1,-4\n")) == [-2, -3, -4]
    assert "so they are taken as heights" in caplog.text


def test_a_bed_s_codes_are_asked_about(saved):
    text = "x,z\n0,0\n0.5,-999\n1,1200\n"
    with pytest.raises(InputError, match=r"'pde.bed.missing=\[-999\]'"):
        bed(saved(text))
    assert bed(saved(text, missing=[-999])) == [0, 600, 1200]


def test_the_first_table_settles_each_unit(saved, caplog):
    lake = ProfileFile(**saved("x [m],h [m],u [m/s]\n0,1,0\n1,1,0\n"))
    assert bed(saved("x [cm],z [mm]\n0,0\n100,500\n"), lake) == pytest.approx([0, 0.25, 0.5])
    assert "Warning" not in caplog.text


def test_mixed_lengths_are_asked_about(saved):
    text = "x [km],z [m]\n0,0\n1,4\n"
    with pytest.raises(InputError, match=r"mix the units km, m.*\[1\] in pde.bed.columns"):
        bed(saved(text))
    assert bed(saved(text, columns={"x": "[1]"})) == [0, 2, 4]


def test_a_unit_that_is_not_understood(saved, loops, caplog):
    with pytest.raises(InputError, match=r"'cars/block' .* not understood.*bc\.left\.columns"):
        road(left=saved("t,density [cars/block]\n0,1\n1,1\n"))
    # A profile's numbers are not converted, unless sensors have settled the units.
    profile = ProfileFile(**saved("x/L,density [cars/block]\n0,7\n10,7\n"))
    assert np.unique(road(profile).samples) == [7]
    assert "used as they stand" in caplog.text
    with pytest.raises(InputError, match=r"ic\.columns"):
        SensorProblem(ROAD, loops, profile)


def test_a_flow_is_no_initial_density(saved):
    with pytest.raises(InputError, match="finds no u among x, volume"):
        road(ProfileFile(**saved("x,volume [veh/h]\n0,900\n10,900\n")))
