"""One record, written in many ways, gives the same numbers or an error that names the cause."""

import csv
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from wepinn import InputError, SensorFile, Traffic

MILE = 1.609344
SUMMER = timezone(timedelta(hours=2))


def dated(pattern, zone=None):
    return lambda at, step: [(at.astimezone(zone) if zone else at).strftime(pattern)]


# By header: the cells of a time, given the time from one reading to the next.
CLOCKS = [
    (["time"], dated("%Y-%m-%d %H:%M:%S")),
    (["Timestamp"], dated("%Y-%m-%dT%H:%M:%S%z", SUMMER)),
    (["Timestamp"], dated("%Y-%m-%d %H:%M:%S %z", SUMMER)),
    (["time"], dated("%d.%m.%Y %H:%M CEST")),
    (["Date/Time"], dated("%b %d, %Y %I:%M %p")),
    (["time"], dated("%m/%d/%Y %H:%M")),
    (["time"], dated("%Y%m%d%H%M")),
    (["time"], dated("%H:%M")),
    (["time"], dated("%H%M")),
    (["time"], lambda at, step: [f"{at:%H:%M}-{at + step:%H:%M}"]),
    (["Date", "Time"], lambda at, step: [f"{at:%d/%m/%Y}", f"{at:%H:%M}"]),
    (["timestamp"], lambda at, step: [int(at.timestamp())]),
    (["time [ms]"], lambda at, step: [int(1000 * at.timestamp())]),
    (["time"], lambda at, step: [25569 + at.timestamp() / 86400]),
    (["time [d]"], lambda at, step: [at.timestamp() / 86400 - 19800]),
    (["t (minutes)"], lambda at, step: [at.timestamp() / 60 - 28e6]),
    (["elapsed"], lambda at, step: [str(at - datetime(2024, 5, 1, tzinfo=UTC))]),
]
# By header: how many of its unit make a km, a km/h or a vehicle in an hour.
PLACES = {"position [km]": 1, "x (kilometers)": 1, "Distance_m": 1000, "Postmile": 1 / MILE}
SPEEDS = {"speed [km/h]": 1, "v [m s-1]": 1 / 3.6, "Avg Speed (MPH)": 1 / MILE, "speed_kmh": 1}
FLOWS = {"flow [veh/h]": 1, "q [Kfz/5min]": 1 / 12, "Volume (#/min)": 1 / 60, "flow_vph": 1}
FLOWS |= {"flow [veh/15-min]": 1 / 4, "volume [veh]": None}
FAULTS = {
    "speed [km/hh]": "'km/hh' .* is not understood.*sensors.columns",
    "speed [km]": "'km' .* is not one of velocity",
    "volume": "'volume' has no unit",
}


def pick(rng, options):
    options = list(options)
    return options[rng.integers(len(options))]


def write(rng, path):
    """The truth in km and h, and the cause for which the file must be refused, if any."""
    step = timedelta(minutes=int(pick(rng, [1, 5, 15, 30])))
    first = datetime(2024, 5, int(rng.integers(13, 28)), int(rng.integers(24)), tzinfo=UTC)
    count, places = int(rng.integers(8, 32)), np.sort(rng.permutation(40)[:3]) / 4 + 0.125
    number, x = (a.ravel() for a in np.meshgrid(np.arange(count), places, indexing="ij"))
    hours = step / timedelta(hours=1)
    v, flow = rng.uniform(20, 120, len(x)), rng.uniform(300, 2000, len(x))
    v[rng.permutation(len(x))[:4]] = np.nan

    (clock, stamp), gap = pick(rng, CLOCKS), pick(rng, ["", "NA", -1, -999, -9999.0])
    names = [pick(rng, PLACES), pick(rng, SPEEDS), pick(rng, FLOWS)]
    columns = [x * PLACES[names[0]], v * SPEEDS[names[1]], flow * (FLOWS[names[2]] or hours)]
    cause = None
    if rng.random() < 0.1:
        fault = pick(rng, FAULTS)
        names[1 + (fault == "volume")], cause = fault, FAULTS[fault]
    stamps = [stamp(first + int(n) * step, step) for n in number]
    cells = [[gap if np.isnan(value) else value for value in row] for row in np.transpose(columns)]
    if rng.random() < 0.25 and names[0] == "position [km]":
        header = [*clock, *(f"{place} km {name}" for place in places for name in names[1:])]
        wide = np.array(cells, object)[:, 1:].reshape(count, -1).tolist()
        rows = [[*at, *row] for at, row in zip(stamps[::3], wide, strict=True)]
    else:
        header, rows = [*clock, *names], [[*a, *b] for a, b in zip(stamps, cells, strict=True)]
        if rng.random() < 0.3:
            rows = [rows[i] for i in np.argsort(x, kind="stable")]
    rows = rows[:: pick(rng, [1, -1])]
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=pick(rng, ",;\t")).writerows([header, *rows])
    if stamps[0] == [f"{first:%H%M}"] and not any(at[0].startswith("0") for at in stamps):
        cause = (
            f"{cause}|has no unit" if cause else "maybe: has no unit"
        )  # 1000, 1001, ... may as well be minutes
    return {"t": number * hours, "x": x, "v": v, "flow": flow}, names, cause


def in_km(columns, names):
    """A run counts in the unit of its positions, or beside postmiles in that of its speeds."""
    unit = PLACES[names[0]]
    if names[0] == "Postmile":
        unit = {"v [m s-1]": 1000, "Avg Speed (MPH)": 1 / MILE}.get(names[1], 1)
    scaled = {"x": columns["x"] / unit, "v": columns["v"] / unit}
    return columns | scaled | {"t": columns["t"] - columns["t"].min()}


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 8))]
)
def test_every_spelling_gives_the_same_numbers_or_its_cause(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "loops.csv"
    for _ in range(50):
        truth, names, cause = write(rng, path)
        try:
            columns = SensorFile(path, time_unit="h").read(Traffic()).columns()
        except InputError as error:
            assert cause, path.read_text()
            with pytest.raises(InputError, match=cause.removeprefix("maybe: ")):
                raise error
            continue
        assert not cause or cause.startswith("maybe"), path.read_text()
        for name, values in in_km(columns, names).items():
            np.testing.assert_allclose(values, truth[name], atol=1e-6, err_msg=path.read_text())
