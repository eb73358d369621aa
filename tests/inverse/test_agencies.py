"""Made-up values in the layouts of real exports: each is read rightly, or asked about once."""

import logging
import re

import numpy as np
import pandas as pd
import pytest
from helpers import problem_for
from hydra.core.override_parser.overrides_parser import OverridesParser

from wepinn import InputError, SensorFile, Traffic

MILE = 1609.344


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "wepinn")


def save(name, header, rows):
    with open(name, "w") as file:
        print(header, *(",".join(map(str, row)) for row in rows), sep="\n", file=file)


def read(path, **options):
    file = SensorFile(path, **options)
    return file.read(Traffic()), file.heading


def questions(path, **options):
    with pytest.raises(InputError, match="leaves these questions open") as caught:
        read(path, **options)
    return re.findall(r"(?m)^  \d\. (.*)", str(caught.value))


def suggested(asked):
    """The options that the questions give as examples, as the command line would parse them."""
    options = {"columns": {}}
    for question in asked:
        typed = re.search(r"sensors\.(columns=\{.*?\}|\w+=[\w-]+)", question)[1]
        override = OverridesParser.create().parse_override(typed)
        if override.key_or_group == "columns":
            options["columns"] |= override.value()
        else:
            options[override.key_or_group] = override.value()
    return options


def tracks(header="veh_id", oncoming=0):
    rows = [(f"car{n}", 30 * n + 2 * k, 380 - 20 * k, 36) for n in range(5) for k in range(20)]
    rows += [(f"van{n}", 30 * n + k, 20 * k + 5, 72) for n in range(oncoming) for k in range(20)]
    save("probes.csv", f"{header},t [s],x [m],speed [km/h]", rows)


@pytest.mark.parametrize(("header", "columns"), [("veh_id", None), ("Tag", {"vehicle": "Tag"})])
def test_probes_show_their_direction_and_are_no_means(header, columns):
    tracks(header)
    readings, heading = read("probes.csv", columns=columns)
    assert (heading, readings.period, readings.names) == (-1, 0, ("v",))
    assert np.bincount(readings.vehicle).tolist() == [20] * 5
    assert readings.values == pytest.approx(10)


def test_probes_on_both_carriageways():
    tracks(oncoming=2)
    assert "sensors.direction=rising or falling" in questions("probes.csv")[0]
    assert read("probes.csv", direction="rising")[0].values == pytest.approx([20] * 40)
    assert read("probes.csv", direction="falling")[0].values == pytest.approx([10] * 100)
    tracks()
    with pytest.raises(InputError, match="every vehicle drives the other way"):
        read("probes.csv", direction="rising")


def test_a_file_for_each_quantity_and_a_count_of_lanes(caplog):
    for name, value in {"Speed": 60, "Flow": 500, "Occupancy": 0.1}.items():
        header = f"Time,Postmile (Abs),Postmile (CA),VDS,Agg{name},# Lane Points,% Observed"
        rows = [(f"08:0{m}", x, "R2", 70 + x, value, 4, 100) for m in (0, 5) for x in (3, 2, 1)]
        save(f"{name}_0101.csv", header, rows)
    readings, heading = read("*_0101.csv", vehicle_length=MILE / 250)
    for name, value in {"rho": 100, "v": 60, "flow": 6000}.items():
        assert readings.of(name).values == pytest.approx([value] * 6)
    assert heading == 0
    assert "gaps" not in caplog.text
    assert "from 08:02:30 to 08:07:30" in caplog.text  # PeMS names an interval by its start


@pytest.mark.parametrize(("road", "heading"), [("I405-N", 1), ("I405-S", -1)])
def test_a_workbook_names_its_road_on_another_sheet(road, heading):
    rows = [(f"08:0{m}", x, 55.5, 100) for m in (0, 5) for x in (3, 2)]
    table = pd.DataFrame(rows, columns=["Time", "Postmile (Abs)", "AggSpeed", "% Observed"])
    with pd.ExcelWriter("contour.xlsx") as book:
        table.to_excel(book, sheet_name="Report Data", index=False)
        pd.DataFrame({"Freeway": [road]}).to_excel(book, sheet_name="Description", index=False)
    assert read("contour.xlsx")[1] == heading


@pytest.fixture
def portal():
    """Two carriageways, with a detector in each of two lanes."""
    places = [(3, "NB", 5.1), (3, "NB", 6.2), (4, "SB", 5.3), (4, "SB", 6.4)]
    lanes = [(road, x, f"Oak St {way}", lane) for road, way, x in places for lane in (1, 2)]
    header = "detectorid,highwayid,milepost,locationtext,lanenumber"
    save("detectors.csv", header, [(7000 + n, *row) for n, row in enumerate(lanes)])
    rows = [
        (7000 + n, f"9/20/2011 8:00:{second:02}", 4 * lane, 30 * lane / (road - 2))
        for n, (road, *_, lane) in enumerate(lanes)
        for second in (0, 20, 40)
    ]
    save("loops.csv", "detectorid,starttime,volume,speed", rows)
    return {"stations": "detectors.csv", "columns": {"flow": "volume [veh]", "speed": "[mph]"}}


@pytest.mark.parametrize(("road", "heading", "speed"), [(3, 1, 45), ("SB", -1, 22.5)])
def test_one_carriageway_s_lanes_are_added_up(portal, road, heading, speed):
    assert "sensors.road=3-N" in questions("loops.csv", **portal)[0]
    readings, found = read("loops.csv", road=road, **portal)
    assert found == heading
    assert readings.of("flow").values == pytest.approx([12 * 180] * 6)
    # 4 vehicles at 30 and 8 at 60 are as dense as 12 at 45.
    assert readings.of("v").values == pytest.approx([speed] * 6)


def test_the_answers_that_are_suggested_settle_every_question(portal):
    asked = questions("loops.csv", stations="detectors.csv")
    assert len(asked) == 3
    assert len(read("loops.csv", stations="detectors.csv", **suggested(asked))[0]) == 12
    portal["columns"] |= {"road": None, "direction": None}
    assert len(np.unique(read("loops.csv", **portal)[0].x)) == 4


def test_detectors_at_one_place_may_be_its_lanes(portal):
    portal["stations"] = {7000: 5.1, 7001: 5.1, 7002: 6.2, 7003: 6.2}
    portal["columns"] |= {"x": "[mi]"}
    assert "Which column tells them apart" in questions("loops.csv", **portal)[0]
    portal["columns"] |= {"lane": "detectorid"}
    assert read("loops.csv", **portal)[0].of("flow").values == pytest.approx([12 * 180] * 6)


def test_the_detectors_names_tell_the_carriageways_apart():
    places = {"EB1": 1, "WB1": 1.2, "EB2": 2, "WB2": 2.2, "Ramp": 3}
    rows = [(f"08:0{m}", name, x, 50) for m in (0, 5) for name, x in places.items()]
    save("loops.csv", "time,station,x [km],speed [km/h]", rows)
    assert "Choose one of ?, E, W" in questions("loops.csv")[0]
    assert set(read("loops.csv", road="WB")[0].x) == {1.2, 2.2}


def test_a_date_a_unit_and_the_direction_are_asked_for_together(caplog):
    for n in range(1, 4):
        rows = [(f"01/05/2015 15:{m:02}", 60, 200) for m in (0, 5, 10)]
        save(f"EB{n}.csv", "time,speed (mph),count", rows)
    stations = {"EB1": 900, "EB2": 1700}
    date, unit, direction = asked = questions("EB*.csv", stations=stations)
    assert "day or the month first" in date
    assert "'x' has no unit" in unit
    assert "sensors.direction=rising or falling" in direction
    readings, _ = read("EB*.csv", stations=stations, **suggested(asked))
    assert readings.of("flow").values == pytest.approx([2400] * 6)
    assert readings.of("v").values == pytest.approx([60 * MILE] * 6)
    assert "from 2015-05-01 15:00:00" in caplog.text
    assert "no position in sensors.stations: EB3" in caplog.text


@pytest.mark.parametrize("columns", [{"date": "Date [dd/mm/yyyy]"}, {"t": "[dd/mm/yyyy]"}])
def test_doubtful_dates_in_a_column_of_their_own(caplog, columns):
    rows = [("01/05/2024", f"08:0{m}", x, 50) for m in (0, 5) for x in (1, 2)]
    save("loops.csv", "Date,Time,x [km],speed [km/h]", rows)
    assert 'date:"Date [dd/mm/yyyy]"' in questions("loops.csv")[0]
    read("loops.csv", columns=columns)
    assert "from 2024-05-01 08:00:00 to 2024-05-01 08:05:00" in caplog.text


def test_a_length_in_a_header_is_not_always_a_position():
    header = "Legacy ID, Site Name,,,\n1,Site A99; GPS Ref: 600000;140000,,,\n,,,,\nLocal Date, "
    header += "Local Time, Total Carriageway Flow, Total Flow vehicles less than 5.2m, Speed Value"
    for n in (1, 2):
        save(f"site{n}.csv", header, [("14/01/2014", f"8:{m}:00", 300, "", 99.5) for m in (15, 30)])
    columns = {"x": "[km]", "flow": "[veh]", "speed": "[km/h]"}
    readings, _ = read("site*.csv", stations={"site1": 1.5, "site2": 2.5}, columns=columns)
    assert readings.x.tolist() == [1.5, 1.5, 2.5, 2.5] * 2
    assert readings.values == pytest.approx([99.5] * 4 + [1200] * 4)


@pytest.mark.parametrize(
    ("header", "stamp", "first"),
    [
        ("time", "null", "08:00:00"),
        ("time", "start", "08:02:30"),
        ("time", "end", "07:57:30"),
        ("End Time", "null", "07:57:30"),
        ("Start Time", "middle", "08:00:00"),
    ],
)
def test_where_a_time_lies_in_its_interval(header, stamp, first):
    rows = [(f"08:{5 * n:02}", x, 80) for n in range(6) for x in (1, 2)]
    save("loops.csv", f"{header},x [km],speed [km/h]", rows)
    problem = problem_for(
        *("pde=lwr", "pde.v_max=100", "pde.rho_max=150", "sensors=file", "sensors.path=loops.csv"),
        *(f"sensors.stamp={stamp}", "sensors.direction=rising"),
    )
    assert problem.conventions.origin.shown(0) == first
    assert problem.readings.period == pytest.approx(5 / 60)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("lane", ""), ("lane", "All"), ("vehicle", "car"), ("lanes", "two"), ("end time", "09:00")],
)
def test_a_column_that_adds_nothing_changes_nothing(header, cell):
    rows = [(f"08:{5 * n:02}", x, 50, cell) for n in range(6) for x in (1, 2)]
    save("loops.csv", f"start time,x/km,v/(km/h),{header}", rows)
    readings, _ = read("loops.csv")
    assert (readings.values.tolist(), readings.vehicle) == ([50] * 12, None)
    assert readings.period == pytest.approx(5 / 60)


def test_a_bare_matrix_of_speeds():
    np.savetxt("speeds.txt", 50 + np.arange(120).reshape(3, 40) / 10)
    with pytest.raises(InputError, match=r"no coordinates.*sensors\.spacing"):
        read("speeds.txt")
    columns = {"speed": "value [m/s]", "t": "[s]", "x": "[m]"}
    readings, _ = read("speeds.txt", spacing={"t": 5, "x": 20}, axes="xt", columns=columns)
    assert readings.values == pytest.approx(50 + readings.t / 50 + readings.x / 5)
    assert len(readings) == 120
