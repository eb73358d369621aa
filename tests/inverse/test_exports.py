"""Detector files as agencies export them, and the options that explain them."""

import gzip
import logging

import numpy as np
import pandas as pd
import pytest
from helpers import problem_for

from wepinn import LWR, Burgers, InputError, SensorFile, SensorProblem, Traffic, TrainingWarning

NAN = np.nan
IN_HOURS = {"columns": {"t": "[h]", "speed": "[km/h]"}}
STATIONS = (
    "ID\tFwy\tDir\tState_PM\tAbs_PM\tType\tLanes\tName\tUser_ID_1\n"
    "71\t5\tS\tR2.5\t12.5\tML\t2\tElm St, north of\t\n"
    "72\t5\tS\tR2\t12\tML\t3\tOak St\t\n"
    "73\t5\tS\tR2.2\t12.2\tOR\t1\tOak St on\t\n"
    "81\t80\tE\t1\t1\tML\t2\tBay\t\n"
)
STATION_FILE = "".join(
    f"06/0{day}/2024 {clock},71,4,5,S,ML,.5,20,100,200,.08,60,10,90,.07,61,1,10,110,.09,59,1\n"
    f"06/0{day}/2024 {clock},72,4,5,S,ML,.5,30,{seen},150,.08,30,,,,,0\n"
    f"06/0{day}/2024 {clock},73,4,5,S,OR,,10,100,12,,,,,,,0\n"
    f"06/0{day}/2024 {clock},81,4,80,E,ML,.4,20,100,100,.04,65,,,,,0\n"
    for day, clock, seen in [(3, "23:55:00", 100), (4, "00:00:00", 0), (4, "00:05:00", 67)]
)


@pytest.fixture
def read(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "wepinn")
    (tmp_path / "meta.txt").write_text(STATIONS)

    def read(text, law=None, **options):
        (tmp_path / "loops.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return SensorFile("loops.csv", **options).read(law or Traffic()).columns()

    return read


def assert_columns(columns, **expected):
    for name, values in expected.items():
        np.testing.assert_allclose(columns[name], values, err_msg=name)


def rows(header, *values, count=6):
    """The same values every five minutes, at two places."""
    times = (f"08:{5 * n:02},{x}" for n in range(count) for x in (1, 2))
    return "\n".join([header, *(",".join([start, *map(str, values)]) for start in times)])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("road", ["5-S", "I-5 SB", 5])
def test_a_district_s_station_file(read, caplog, pack, road):
    options = {"stations": "meta.txt", "road": road, "vehicle_length": 6.437376}  # 1/250 mi
    assert_columns(
        read(pack(STATION_FILE.encode()), **options),
        t=np.array([0, 0, 5, 10, 10]) / 60,
        x=[12, 12.5, 12.5, 12, 12.5],
        v=[30, 60, 60, 30, 60],
        flow=[1800, 2400, 2400, 1800, 2400],
        rho=[60, 40, 40, 60, 40],
    )
    for remark in ("3 rows of ramps", "1 rows are 0% observed", "mi and h"):
        assert remark in caplog.text


def test_a_table_of_stations_picks_the_road_too(read):
    columns = read(STATION_FILE, stations=pd.DataFrame({"id": [81], "milepost": [1.5]}))
    assert_columns(columns, x=[1.5] * 3, v=[65] * 3, flow=[1200] * 3)


def test_the_series_of_each_station_in_a_file_of_its_own(read, tmp_path):
    for station, lanes in ((71, ["30,60", "90,20"]), (72, ["10,50"] * 3)):
        names = (f"Lane {n} Flow (Veh/5 Minutes),Lane {n} Speed (mph)" for n in (1, 2, 3))
        header = ",".join(["5 Minutes", *list(names)[: len(lanes)], "# Lane Points,% Observed"])
        lines = (f"6/3/2024 8:0{minute},{','.join(lanes)},2,100" for minute in (0, 5))
        (tmp_path / f"vds_{station}.csv").write_text("\n".join([header, *lines]))
    columns = SensorFile("vds_*.csv", stations="meta.txt").read(Traffic()).columns()
    # 30 vehicles at 60 and 90 at 20 are as dense as 120 at 24.
    assert_columns(columns, x=[12, 12.5] * 2, flow=[360, 1440] * 2, v=[50, 24] * 2)


@pytest.mark.parametrize(("direction", "heading"), [("auto", 0), ("rising", 1)])
def test_the_order_of_a_contour_s_stations_says_nothing(read, direction, heading):
    text = "Time,Postmile (Abs),Postmile (CA),VDS,AggSpeed,# Lane Points,% Observed\n"
    text += "".join(f"08:0{m},{x},R2,71,55,2,100\n" for m in (0, 5) for x in (12.5, 12))
    assert_columns(read(text, direction=direction), x=[12, 12.5] * 2, v=[55] * 4)
    file = SensorFile("loops.csv", direction=direction)
    file.read(Traffic())
    assert file.heading == heading


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("speed at 1.5 km [km/h],speed at 2 km [km/h]", {"columns": {"t": "[h]"}}),
        ("speed_1.5km,speed_2km", IN_HOURS),
        ("v (1.5 km),v (2 km)", IN_HOURS),
        ("km 1.5 speed,km 2 speed", IN_HOURS),
        ("speed x=1.5,speed x=2", {}),
        ("speed_1.5,speed_2", {}),
        ("1.5,2", {"columns": {"speed": "value"}}),
        ("A_speed,Speed Oak St", {"stations": {"A": 1.5, "Oak St": 2}}),
        ("speed_1,speed_2", {"stations": {"id": [1, 2], "x": [1.5, 2], "lanes": [2, 2]}}),
        ("71,72", {"stations": {71: 1.5, 72: 2}, "columns": {"speed": "value"}}),
    ],
)
def test_wide_tables(read, header, options):
    columns = read(f"time,{header}\n0,50,60\n1,,70\n", **options)
    assert_columns(columns, t=[0, 0, 1], x=[1.5, 2, 2], v=[50, 60, 70])


def test_a_list_of_stations_with_one_number_in_each_line(read, tmp_path):
    (tmp_path / "list.csv").write_text("detector;Ort\nA;1500,5\nB;2000\nC;\n")
    columns = read(
        "time [s],loop,speed [m/s]\n0,A,20\n0,B,30\n0,C,9\n",
        stations="list.csv",
        columns={"x": "Ort [m]"},
    )
    assert_columns(columns, x=[1500.5, 2000], v=[20, 30])


def test_any_column_is_named_with_its_unit(read, caplog):
    text = "Wann,Wo,speed,Tempo,N\n08:00,1,9,50,\n08:05,2,9,,10\n08:10,2,9,60,\n"
    names = {"t": "Wann", "x": "wo [km]", "speed": "Tempo [mph]", "flow": "5 [veh/5min]"}
    assert_columns(read(text, columns=names), v=[80.4672, NAN, 96.56064], flow=[NAN, 120, NAN])
    assert "v from 'Tempo'" in caplog.text
    assert "Not used: 'speed'" in caplog.text
    columns = read(rows("time,x [km],speed,flow", 50, 7), columns={"speed": "[km/h]", "flow": None})
    assert (list(columns), columns["t"][-1]) == (["t", "x", "v"], pytest.approx(25 / 60))


def test_the_keys_of_the_command_line(read):
    read(rows("Timestamp,x [km],Avg Speed [mph],flow", 50, 255), columns={"flow": None})
    problem = problem_for(
        *("pde=traffic", "pde.rho_max=150", "sensors=file", "sensors.path=loops.csv"),
        *('sensors.columns={t:Timestamp,speed:"Avg Speed [mph]"}', "sensors.missing=[0,255]"),
        *("sensors.start=08:05", "sensors.direction=falling"),
    )
    assert (problem.readings.names, problem.domain.x) == (("v",), (1, 2))
    assert problem.law._heading == -1
    assert (problem.start, problem.domain.t_end) == pytest.approx((5 / 60, 20 / 60))


@pytest.mark.filterwarnings("ignore:Only")
@pytest.mark.parametrize(
    "start",
    ["08:10", "0810", "2024-05-17T10:10+02:00", pd.Timestamp("2024-05-17 08:10"), 1715933400],
)
def test_the_start_is_a_clock_time(start):
    t, x = (a.ravel() for a in np.meshgrid(1715932800 + 300 * np.arange(9), [0, 1]))
    problem = SensorProblem(LWR(0.001), {"time": t, "x": x, "rho": 0.2 + 0 * t}, start=start)
    assert (problem.start, problem.domain.t_end) == (600, 1800)


def test_codes_are_gaps_where_the_quantity_cannot_have_them(read, caplog):
    text = "t [h],x [km],v [km/h],rho [veh/km]\n0,0,-1,-0.01\n1,0,255,-999\n2,0,0,-9999\n3,0,50,M\n"
    columns = read(text, missing=["M"])
    assert_columns(columns, t=[0, 2, 3], v=[NAN, 0, 50], rho=[-0.01, NAN, NAN])
    assert "v: 0 to 50 km/h, 2 gaps (1 written as -1, 1 written as 255)" in caplog.text
    assert_columns(read(text, missing=[0, "M"]), t=[0, 3], x=[0, 0])


def test_elsewhere_a_code_is_asked_about(read):
    text = "t,x,u\n0,0,-1\n1,0,-999\n2,0,1\n"
    with pytest.raises(InputError, match=r"line 3 has -999 .* 'sensors.missing=\[-999\]'"):
        read(text, Burgers())
    assert_columns(read(text, Burgers(), missing=-999), u=[-1, 1])
    assert_columns(read(text, Burgers(), missing=[]), u=[-1, -999, 1])


def test_one_lane_s_flow_joins_the_density_of_all(read):
    text = rows("time,x [km],flow [veh/h/ln],density [veh/km],lanes", 900, 30, 3)
    assert_columns(read(text), flow=[2700] * 12, rho=[30] * 12)
    text = rows("time,x [km],flow [veh/h],occupancy [%],lanes", 900, 10, 2)
    assert_columns(read(text, vehicle_length=5), flow=[900] * 12, rho=[40] * 12)


ROAD = "time,x [km],speed [km/h],flow [veh/h],density [veh/km]"


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (rows(ROAD, 100, 150, 18), {}, "0.0833 times density times speed"),
        (rows("time,x [km],speed [m/s]", 100), {}, "outside 0 to 0.07 km/s"),
        ("time,x [km],speed [km/h]\n0,1,50\n300,1,50\n", {}, "'time' has no unit"),
        ("t,x,v\n0,1,5\n1,-999,5\n2,2,5\n", {}, "line 3 has -999 for x"),
        (rows("time,x,occupancy", 0.1), {}, "Occupancy needs sensors.vehicle_length"),
        (rows(ROAD, 1, 1, 1), {"vehicle_length": 6}, "one must be named occupancy"),
        (rows("time,x,occupancy", 0.1), {"vehicle_length": 6}, "'x' has no unit"),
        (rows(ROAD, 1, 1, 1), {"columns": {"v": "sped [km/h]"}}, "Did you mean speed"),
        (rows("t,x,v,w", 1, 1), {"columns": {"sped": "w"}}, "'sped', which this run has no use"),
        (rows(ROAD, 1, 1, 1), {"columns": ["t"]}, "sensors.columns must be like"),
        (rows(ROAD, 1, 1, 1), {"missing": {"v": 0}}, "must list numbers or words"),
        (rows(ROAD, 1, 1, 1), {"road": "5-S"}, "needs a column named road"),
        (rows(ROAD, 1, 1, 1), {"direction": "up"}, "one of auto, rising, falling"),
        (rows(ROAD, 1, 1, 1), {"stations": "absent"}, "Check sensors.stations"),
        ("time,speed_1,speed_2\n0,1,1\n1,1,1\n", {}, "with sensors.stations"),
        (rows("time,x [km],speed", 100), {}, "'speed' has no unit"),
        (rows("time,x [km],flow [vphpl],density [veh/km]", 900, 30), {}, "flow is for one lane"),
        ("t,x,v\n0,1,5\n0,1,6\n1,1,5\n", {}, "same time and place. Which column tells them"),
        (rows(ROAD, 1, 1, 1), {"stamp": "begin"}, "one of start, middle, end"),
        (rows(ROAD, 1, 1, 1), {"stamp": "end", "averaged": False}, "averaged is false"),
        (STATION_FILE, {}, "with sensors.stations"),
        (STATION_FILE, {"stations": "meta.txt"}, "several roads. Choose one of 5-S, 80-E"),
        (STATION_FILE, {"stations": "meta.txt", "road": "5-N"}, "has no road 5-N"),
        (STATION_FILE, {"stations": {9: 1.0}}, "no position in sensors.stations: 71"),
    ],
)
def test_refusals_name_the_cause_and_the_key(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (rows(ROAD, 100, 2700, 18), "1.5 times density times speed"),
        (rows("time,x [km],speed [km/h]", 100) + "\n09:00,1,400", "which no road has"),
        (rows("time,x [km],speed [km/h]", 100) + "\n08:00,1,90", "at the same time and place"),
    ],
)
def test_doubts_get_a_warning(read, text, doubt):
    with pytest.warns(TrainingWarning, match=doubt):
        read(text)


@pytest.mark.parametrize(("start", "cause"), [("noon", "not a number"), ("08:00", "has none")])
def test_a_start_that_is_no_time_of_the_table(start, cause):
    with pytest.raises(InputError, match=f"sensors.start: .*{cause}"):
        SensorProblem(LWR(), {"t": [0, 1], "x": [0, 1], "u": [0.1, 0.2]}, start=start)
