import json
import pickle
from datetime import datetime, time

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from wepinn import InputError
from wepinn.data.table import Source
from wepinn.data.times import read_times


def read_table(path, key="table", **options):
    return Source(path, **options).table(key)


def column(table, index, gaps=False):
    """A column's numbers, unless a question is open."""
    values = table.numbers(table.frame.columns[index], gaps)
    if table.questions:
        raise table.error()
    return values


def elapsed(table):
    times = read_times(table, table.require("t", "time", "date"))
    if table.questions:
        raise table.error()
    return (times.values - times.values.min()).tolist()


def headers(table):
    return [column.header for column in table.frame]


@pytest.fixture
def text(tmp_path):
    def read(content, **options):
        (tmp_path / "loops.csv").write_text(content, encoding="utf-8")
        return read_table(tmp_path / "loops.csv", key="sensors", **options)

    return read


def columns(table):
    return [table.numbers(column).tolist() for column in table.frame]


@pytest.mark.parametrize(
    ("name", "meaning", "unit"),
    [
        ("t [s]", "time", "s"),
        ("Time_min", "time", "min"),
        ("Position (m)", "x", "m"),
        ("x / km", "x", "km"),
        ("\N{GREEK SMALL LETTER RHO} [kg/m^3]", "density", "kg/m^3"),
        ("density_veh_per_km", "density", "veh/km"),
        ("Avg Speed in km/h", "velocity", "km/h"),
        ("Water depth", "depth", ""),
        ("S_w", "saturation", ""),
        ("p0", "pressure", ""),
        ("Q (m3/s)", "flow", "m3/s"),
        ("rho*u", "flow", ""),
        ("bed level [m]", "bed", "m"),
    ],
)
def test_meaning_and_unit(name, meaning, unit):
    table = read_table({"other": [0, 1], name: [2, 3]})
    assert (table.take(meaning).header, table.frame.columns[1].unit) == (name, unit)
    assert table.take("y") is None


def test_messages_name_the_file_the_line_and_the_callers_key(text, tmp_path):
    with pytest.raises(InputError, match=r"(?s)loops.csv .* line 2: .* sensors\.decimal="):
        column(text("t;q\n0;1,250\n1;2,500\n"), 1)
    with pytest.raises(InputError, match=r"absent: .* Check bc\.left\.path"):
        read_table(tmp_path / "absent", key="bc.left")
    with pytest.raises(InputError, match=r"sensors\.sheet is only for"):
        text("t,v\n0,1\n1,2\n", sheet="a")


def test_gaps_are_allowed_on_request_but_nonsense_never(text):
    table = text("t,x,v,k\ns,m,m/s,1/m\n0,0,,1\n0,1,NA,2\n1,0,#N/A,oops\n1,1,4,\n2,1,-\n")
    np.testing.assert_equal(column(table, 2, gaps=True), [np.nan] * 3 + [4, np.nan])
    assert table.frame.columns[2].unit == "m/s"
    with pytest.raises(InputError, match="line 3 has a gap in 'v'"):
        column(table, 2)
    with pytest.raises(InputError, match="line 5: 'oops'"):
        column(table, 3, gaps=True)


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("08:00", "08:05", 300),
        ("23:59:30", "0:00:15.5", 45.5),
        ("11:30 AM", "12:30 PM", 3600),
        ("2024-02-28 23:00:00", "2024-03-01 00:00:00", 25 * 3600),
        ("2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+02:00", 3600),
        ("01.02.2024 08:00", "02.02.2024 08:00", 86400),
        ("1/31/2024 8:00", "2/1/2024 8:00", 86400),
        ("31-Jan-2024 08:00:00", "1 February 2024 08:00", 86400),
        ("2024-05-17", "2024-05-18", 86400),
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_clock_times(text, first, second, seconds, delimiter):
    table = text(f"time|speed\n{first}|1.5\n{second}|2\n".replace("|", delimiter))
    assert elapsed(table) == [0, seconds]
    assert column(table, 1).tolist() == [1.5, 2]


@pytest.mark.parametrize("delimiter", [";", " "])
def test_dates_beside_times(text, delimiter):
    content = "Date;Time;q\n31.12.2023;23:00;0,5\n01.01.2024;01:00;1\n"
    table = text(content.replace(";", delimiter))
    assert read_times(table, table.require("time")).values.tolist() == [
        1_704_063_600,
        1_704_070_800,
    ]
    assert column(table, 2).tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t,q\n1/2/2024 8:00,1\n2/2/2024 8:00,2\n", "day or the month first"),
        ("t,q\n1/5/2024 8:00,1\n1/5/2024 9:00,2\n", "day or the month first"),
        ("t,q\n8:00,1\n8:61,2\n", "line 3: '8:61' is not a time"),
        ("t,q\n2024-02-28 8:00,1\n2024-02-30 8:00,2\n", "line 3"),
    ],
)
def test_bad_times(text, content, cause):
    with pytest.raises(InputError, match=cause):
        elapsed(text(content))


def test_gaps_in_most_rows_leave_the_header_as_it_is(text):
    table = text("t,x [km],v [km/h],station\n0,,8,A\n1,2,,B\n2,3,9,C\n")
    assert headers(table) == ["t", "x [km]", "v [km/h]", "station"]


@pytest.mark.parametrize("note", ["12 \N{DEGREE CELSIUS}, 3 \N{MICRO SIGN}m, 4 mm", "a; 1; 2;"])
@pytest.mark.parametrize("value", ["2", ""])
def test_the_numbers_in_a_quoted_note_are_no_cells(text, note, value):
    table = text("t,x,u,note\n" + "".join(f'{t}.5,1,{value},"{note}"\n' for t in range(4)))
    assert (headers(table), column(table, 1).tolist()) == (["t", "x", "u", "note"], [1] * 4)


def test_a_note_may_run_over_lines(text):
    table = text('t,q,note\n0,1,"first\n2,3\nlast"\n1,2,5" pipe\n2,3,6"\n')
    assert (column(table, 1).tolist(), table.place(1)) == ([1, 2, 3], "line 5")


def test_a_frame_with_a_time_index_and_gaps():
    index = pd.date_range("2024-01-01", periods=3, freq="min", tz="Europe/Oslo")
    frame = pd.DataFrame({"speed": pd.array([1, None, 3], "Int64"), "lane": list("abc")}, index)
    table = read_table(frame)
    assert elapsed(table) == [0, 60, 120]
    np.testing.assert_equal(table.numbers(table.require("speed"), gaps=True), [1, np.nan, 3])


@pytest.mark.slow
def test_a_million_readings(text):
    block = "".join(f"08:00:{i % 60:02},{i},{i / 8 if i % 10 else ''}\n" for i in range(1000))
    table = text("time,x,speed\n" + block * 1000)
    speed = column(table, 2, gaps=True)
    assert (len(table), np.isnan(speed).sum(), speed[-1]) == (10**6, 10**5, 999 / 8)
    assert table.place(10**6 - 1) == "line 1000001"


def test_too_many_rows(text, monkeypatch):
    monkeypatch.setattr("wepinn.data.text.MAX_ROWS", 5)
    with pytest.raises(InputError, match="over 5 rows"):
        text("t,q\n" + "0,1\n" * 6)


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes only"])
    for title, content in {
        "day": [["Loop 7"], [], [None, "t", "q"], [None, time(8), 1.125], [None, time(9), "2,5"]],
        "night": [["t", "q"], [datetime(2024, 1, 1, 23), 1], [datetime(2024, 1, 2), "#DIV/0!"]],
    }.items():
        page = book.create_sheet(title)
        for row in content:
            page.append(row)
    book.save(path)
    with pytest.raises(InputError, match=r"the sheets day, night all hold tables.*table\.sheet"):
        read_table(path)
    day, night = read_table(path, sheet="day"), read_table(path, sheet="night")
    assert column(day, 1).tolist() == [1.125, 2.5]
    assert elapsed(day) == elapsed(night) == [0, 3600]
    with pytest.raises(InputError, match="row 3: '#DIV/0!'"):
        column(night, 1)
    with pytest.raises(InputError, match="one of Sheet, day, night"):
        read_table(path, sheet="noon")


def save_mat_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.mat": savemat,
    "struct.mat": lambda path, arrays: savemat(path, {"data": arrays, "note": "text"}),
    "v4.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "v73.mat": save_mat_73,
}


@pytest.mark.parametrize(
    ("name", "layout"),
    [*((name, "square") for name in WRITERS), ("a.npz", "xt"), ("a.npz", "tx"), ("a.npz", "mesh")],
)
def test_a_field_becomes_a_long_table(tmp_path, name, layout):
    x, t = np.arange(4.0), np.arange(4.0 if layout == "square" else 3.0)
    mesh_x, mesh_t = np.meshgrid(x, t, indexing="xy" if layout == "tx" else "ij")
    arrays = {"x": mesh_x, "t": mesh_t} if layout == "mesh" else {"x": x[:, None], "t": t}
    WRITERS[name](tmp_path / name, arrays | {"usol": mesh_x + 10 * mesh_t + 0j, "nu": 0.1})
    table = read_table(tmp_path / name, axes="xt" if layout == "square" else None)
    x, t, u = (table.numbers(table.require(meaning)) for meaning in ("x", "time", "solution"))
    assert len(table) == mesh_x.size
    assert u.tolist() == (x + 10 * t).tolist()


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"x": np.arange(5), "u": np.ones(4)}, r"x \(5,\), u \(4,\)"),
        ({"x": np.arange(5), "t": np.arange(3), "u": np.ones((5, 4))}, r"t \(3,\), u \(5, 4\)"),
        ({"x": np.arange(5), "rho": np.ones(5), "u": np.ones(4)}, r"rho \(5,\), u \(4,\)"),
        ({"x": np.arange(3), "t": np.arange(3), "u": np.eye(3)}, "ic.axes=tx or ic.axes=xt"),
        ({"x": np.arange(2), "u": np.array([1j, 2])}, "complex"),
        ({"u": np.ones((50, 60))}, "has no coordinates. .*ic.spacing"),
    ],
)
def test_arrays_that_do_not_fit(arrays, cause):
    with pytest.raises(InputError, match=cause):
        read_table(arrays, key="ic")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap()]))
    np.savez(tmp_path / "b.npz", x=np.array([Trap()]))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(Trap()))
    (tmp_path / "d.npy").write_bytes(pickle.dumps(Trap(), protocol=0))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="Save"):
            read_table(path)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "v73.mat", "a.xlsx", "a.npy"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    path, arrays = tmp_path / name, {"x": np.arange(50.0), "u": np.ones(50)}
    writers = WRITERS | {
        "a.xlsx": lambda path, arrays: pd.DataFrame(arrays).to_excel(path, index=False),
        "a.npy": lambda path, arrays: np.save(path, pd.DataFrame(arrays)),
    }
    writers[name](path, arrays)
    assert sorted(columns(read_table(path))) == [list(range(50)), [1] * 50]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=name):
        read_table(path)


def test_a_wrong_byte_in_a_mat_file_does_not_crash_python(tmp_path):
    savemat(tmp_path / "a.mat", {"x": np.arange(5.0)})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[-48] = 0  # the type of the five doubles, in the tag before them
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match="it is damaged"):
        read_table(tmp_path / "a.mat")


def test_formats_that_are_not_tables_are_named(text):
    with pytest.raises(InputError, match=r"Clawpack fort\.q"):
        text("1 grid_number\n1 AMR_level\n2 mx\n0.0 xlow\n0.5 dx\n\n1.0 0.0\n2.0 0.0\n")
    with pytest.raises(InputError, match="JSON"):
        text(json.dumps({"x": [0, 1, 2, 3], "u": [1, 2, 3, 4]}))
