from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from wepinn import InputError
from wepinn.data.table import Source, Table
from wepinn.data.text import read_text
from wepinn.data.times import read_times

MAY_17 = 1_715_904_000  # midnight in UTC


def times(cells, header="time", series=None, delimiter=";"):
    lines = [f"{header};u", *(f"{cell};0.5" for cell in cells)]
    frame = read_text("\n".join(lines).replace(";", delimiter), (), False)
    return times_of(Table(frame, "loops.csv", "sensors", Source(None)), series)


def times_of(table, series=None):
    found = read_times(table, table.require("t", "time"), series and np.array(series))
    if table.questions:
        raise table.error()
    return found


def elapsed(found):
    return (found.values - found.values.min() * found.is_clock).tolist()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", "1715932800|1715933100"),
        ("time [ms]", "1715932800000|1715933100000"),
        ("time", "45429.33333|45429.33681"),
        ("time", "202405170800|202405170805"),
        ("time", "20240517T080000Z|20240517T080500Z"),
        ("time", "May 17, 2024 8:00 AM|May 17, 2024 8:05 a.m."),
        ("time", "Fri, 17 May 2024 10:00:00 +0200|17MAY2024 08:05:00 GMT"),
        ("time", "2024-05-17 10:00 CEST|2024-05-17 01:05 PDT"),
        ("time (CEST)", "2024-05-17 10:00|2024-05-17 10:05"),
        ("time", "2024-05-17 00:00-08:00|2024-05-17 00:05-08:00"),
        ("time", "2024-05-17 08:00-08:05|2024-05-17 08:05-08:10"),
        ("time", "2024-05-17T08:00/2024-05-17T08:05|2024-05-17T08:05/2024-05-17T08:10"),
        ("time [minutes since 2024-05-17 07:00]", "60|65"),
        ("Datum;Uhrzeit", "17.05.2024;0800|17.05.2024;0805"),
        ("date;time", "20240517;08:00|20240517;08:05"),
        ("date;time", "45429;08:00|45429;08:05"),
        ("date;time", "2024-05-17 00:00:00;08:00|2024-05-17 00:00:00;08:05"),
        ("year;month;day;hour;minute", "2024;5;17;8;0|2024;5;17;8;5"),
    ],
)
def test_eight_o_clock_and_five_past(header, cells):
    found = times(cells.split("|"), header)
    assert found.values[0] == MAY_17 + 8 * 3600
    assert elapsed(found) == pytest.approx([0, 300])


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("zone", [" +0200", "+02:00", " CEST", " AM"])
def test_a_zone_is_no_column(delimiter, zone):
    cells = [f"2024-05-17 08:0{minute}:00{zone}" for minute in range(3)]
    assert elapsed(times(cells, delimiter=delimiter)) == [0, 60, 120]


@pytest.mark.parametrize(
    ("header", "cells", "minutes"),
    [
        ("time", "0855|0900|0905", [0, 5, 10]),
        ("time", "845|850|855|900|905|910", [0, 5, 10, 15, 20, 25]),
        ("time", "0855-0900|0900-0905", [0, 5]),
        ("time", "9:00-9:30|9:30-10:00|10:00 - 10:30", [0, 30, 60]),
        ("time", "08:00-08:30|08:30-09:00", [0, 30]),
        ("time", "0 days 00:05:00|1 days 00:00:00", [5, 1440]),
        ("time", "PT5M|PT1H", [5, 60]),
        ("time [mm:ss]", "05:00|06:30", [5, 6.5]),
        ("time [mm/dd/yyyy]", "1/2/2024 8:00|1/3/2024 8:00", [0, 1440]),
        ("time", "00:05|00:00|23:55", [10, 5, 0]),
        ("time", "06:00|20:00", [0, 840]),
        ("day;time", "1;23:00|2;23:00", [0, 1440]),
        ("date;time [h]", "2024-05-17;23|2024-05-18;0", [0, 60]),
        ("date;time", "2024-05-17;23:55|2024-05-17;00:00", [0, 5]),
    ],
)
def test_minutes(header, cells, minutes):
    assert elapsed(times(cells.split("|"), header)) == [60 * minute for minute in minutes]


@pytest.mark.parametrize(
    "numbers",
    [
        [0, 10, 50, 100],
        [0, 50, 100, 150, 200, 250],
        [28800, 29100, 29400],
        [45429.1, 45429.2, 45429.3],
        [45429.123, 45429.154, 45429.197],
    ],
)
def test_plain_numbers_stay_plain(numbers):
    found = times(numbers)
    assert (found.values.tolist(), found.is_clock) == (numbers, False)


@pytest.mark.parametrize("hours", [3, 14, 24, 50])
@pytest.mark.parametrize("order", ["by time", "newest first", "by station"])
@pytest.mark.parametrize("first", [0, 6, 22])
def test_a_clock_without_dates_passes_midnight(hours, order, first):
    minutes, stations = (a.ravel() for a in np.mgrid[0 : 60 * hours : 15, 0:2])
    rows = {
        "by time": np.arange(len(minutes)),
        "newest first": np.arange(len(minutes))[::-1],
        "by station": np.argsort(stations, kind="stable"),
    }[order]
    cells = [f"{(first + minute // 60) % 24}:{minute % 60:02}" for minute in minutes[rows]]
    assert elapsed(times(cells, series=stations[rows].tolist())) == (60 * minutes[rows]).tolist()


def local_night(day, zone, minutes=15):
    start = datetime(*day, tzinfo=ZoneInfo(zone)).timestamp()
    seconds = 60 * np.arange(0, 300, minutes)
    stamps = [datetime.fromtimestamp(start + second, ZoneInfo(zone)) for second in seconds.tolist()]
    return seconds.tolist(), [f"{stamp:%Y-%m-%d %H:%M}" for stamp in stamps]


@pytest.mark.parametrize(
    ("day", "zone"),
    [
        ((2024, 10, 27), "Europe/Berlin"),
        ((2024, 3, 31), "Europe/Berlin"),
        ((2024, 11, 3), "America/Los_Angeles"),
        ((2024, 3, 10), "America/Los_Angeles"),
    ],
)
def test_the_nights_when_clocks_change(day, zone):
    seconds, cells = local_night(day, zone)
    with pytest.raises(InputError, match=r"an hour is missing or comes twice\. Name the zone"):
        times(cells)
    header = f"time [{zone}]"
    assert elapsed(times(cells, header)) == seconds
    assert elapsed(times(cells[::-1], header)) == seconds[::-1]
    assert elapsed(times(cells * 2, header, [0] * 20 + [1] * 20)) == seconds * 2
    # A table that begins after the change is on the same clock.
    assert times(cells, header).since(times(cells[-2:]).first())[-1] == 900


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("time", sorted(local_night((2024, 10, 27), "Europe/Berlin")[1]), "comes twice"),
        ("time", local_night((2024, 10, 27), "Europe/Berlin", 60)[1], "comes twice"),
        ("time", ["00:00", "00:05", "00:10", "23:50", "23:55"], "pass midnight"),
        ("time", [f"{hour % 24}:00" for hour in (*range(8, 21), 25, 26)], "pass midnight"),
        ("time", ["12:50", "12:55", "1:00", "1:05"], "AM and PM"),
        ("time", ["2024-05-17 08:00 AKST", "2024-05-17 09:00 AKDT"], "zone of .* is not known"),
        ("time", ["2024-05-17 08:00Z", "2024-05-17 09:00"], "zone of .* is not known"),
        ("time", ["1:00-1:05 PM", "1:05-1:10 PM"], "1:00-1:05 PM|no line holds"),
        ("time [hhmm]", ["850", "875"], "line 3: '875' is not a time"),
        (
            "when;time",
            ["2024-05-17;08:00", "2024-05-18;08:00"],
            "Are they those of .*columns={date:",
        ),
        ("date;time", ["2024-05-17;5", "2024-05-18;5"], "starts again each day"),
    ],
)
def test_doubtful_times_are_refused(header, cells, cause):
    with pytest.raises(InputError, match=cause):
        times(cells, header)


def test_a_frame_keeps_its_zone_and_its_durations():
    index = pd.date_range("2024-05-17 10:00", periods=2, freq="5min", tz="Europe/Oslo")
    found = times_of(Source(pd.DataFrame({"u": [1, 2]}, index)).table("ic"))
    assert (found.values[0], found.shown(1)) == (MAY_17 + 8 * 3600, "2024-05-17 10:05:00 UTC+2")
    frame = pd.DataFrame({"time": [timedelta(0), timedelta(days=2)], "u": [1, 2]})
    found = times_of(Source(frame).table("ic"))
    assert (found.values.tolist(), found.unit) == ([0, 172_800], "s")
