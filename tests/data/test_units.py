import subprocess
import sys

import pytest

from wepinn.data.names import split_unit
from wepinn.data.units import read_unit


@pytest.mark.parametrize(
    ("spellings", "powers", "in_metres_and_seconds"),
    [
        ("km|KM|kilometers|Kilometres|1000 m", (1, 0), 1000),
        ("yd", (1, 0), 0.9144),
        ("d|days|24h", (0, 1), 86400),
        ("m/s|m s-1|m s^-1|m.s-1|m·s⁻¹|m*s**-1|M/S|mps|metres per second", (1, -1), 1),
        ("km/h|KM/H|km h-1|kmh|kph|km/hr|km/Std", (1, -1), 1 / 3.6),
        ("mph|MPH|miles per hour", (1, -1), 0.44704),
        ("knots", (1, -1), 1852 / 3600),
        ("veh/5-min|Kfz/5min|Veh/5 Minutes|veh/(5 min)|veh per 5 min|1/300s", (0, -1), 1 / 300),
        ("#/min|vehicles/minute|min-1|/min", (0, -1), 1 / 60),
        ("veh/h|vph|vphpl|pcu/h/ln|veh/(h*lane)|veh/lane-hour", (0, -1), 1 / 3600),
        ("veh/km|vpkm|veh km-1|1/km", (-1, 0), 1e-3),
        ("m2/s|m^2/s|m²/s|m2 s-1", (2, -1), 1),
        ("|-|1|veh|a.u.", (0, 0), 1),
    ],
)
def test_a_unit_in_each_of_its_spellings(spellings, powers, in_metres_and_seconds):
    for text in spellings.split("|"):
        unit = read_unit(text)
        assert unit, text
        assert unit.powers == powers, text
        assert unit.into("m", "s") == pytest.approx(in_metres_and_seconds, rel=1e-12), text


def test_a_pascal_is_no_picoyear():
    assert read_unit("kPa").other == read_unit("Pa").other != ""
    assert (read_unit("kPa").factor / read_unit("Pa").factor, read_unit("Pa").time) == (1000, None)


@pytest.mark.parametrize(
    "text",
    [
        "blorps",
        "km/hh",
        "9**9**9",
        "m**99999999",
        "km/",
        "0 m",
        "m+s",
        "__import__('os')",
        "m " * 5000,
        "nan",
    ],
)
def test_what_is_no_unit_is_not_worked_out(text):
    assert read_unit(text) is None


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("speed (mean) [km/h]", ("speed", "km/h")),
        ("flow (veh/(h lane))", ("flow", "veh/(h lane)")),
        ("x (in km)", ("x", "km")),
        ("u(x,0)", ("u", "")),
        ("flow_veh_5min", ("flow", "veh/5min")),
        ("count [#]", ("count", "#")),
    ],
)
def test_the_unit_is_the_last_bracket(name, parts):
    assert split_unit(name) == parts


@pytest.mark.slow
def test_pandas_and_pint_are_imported_only_when_they_are_needed():
    program = """
import sys, wepinn
wepinn.Problem(wepinn.Burgers(), "x"), wepinn.SensorFile
assert "pandas" not in sys.modules
wepinn.Problem(wepinn.Burgers(), {"x": [0, 1], "u": [1, 2]})
assert "pint" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
