import numpy as np
import pytest
from helpers import tensor
from hypothesis import given, settings
from hypothesis import strategies as st

from wepinn import Burgers, Euler, InputError, Problem, ProfileFile
from wepinn.data import table as tables

CLEAN = "x,u\n0,0.5\n0.25,-1.5\n1.5,2\n"


def read(tmp_path, content, law=None, **options):
    path = tmp_path / "profile.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Problem(law or Burgers(), ProfileFile(path, **options))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        ("Dichte für Straße 7\n" + CLEAN).encode("cp1252"),
        ("Плотность, 2024\n" + CLEAN).encode("cp1251"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", " , "),
        CLEAN.upper(),
        "'x','u'\n'0','0.5'\n'0.25','-1.5'\n'1.5','2'\n",
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.removeprefix("x,u\n"),
        "x,u\n0,0.5\n0.25,-1.5\n1.5,2\nTotal,1\n",
        "# " + CLEAN.replace(",", " "),
        "Run 3, 2024\n10,20\n\n" + CLEAN + "# end\n",
        "X [km] Density (veh/km)\n" + CLEAN[4:].replace(",", " "),
        "x,u\nm,-\n" + CLEAN[4:],
        "u,x\n2,1.5\n0.5,0\n-1.5,0.25\n2,1.5\n",
        ",x,u\n0,0,0.5\n1,0.25,-1.5\n2,1.5,2\n",
        '"x","u"\n"0","0,5"\n"0,25","-1,5"\n"1,5","2E0"\n',
        "x,note,u\n0,start,0.5\n0.25,,-1.5\n1.5,end of road,2\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    problem = read(tmp_path, content)
    assert problem.domain.x == (0, 1.5)
    assert problem.profile(tensor([[0, 0.125, 0.25, 1.5]])).tolist() == [[0.5, -0.5, -1.5, 2]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,u\n0,1\n\n0.5,\n1,2\n", "line 4 has a gap in 'u'"),
        ("x,u\n0,\n0.5,1\n1,2\n", "line 2 has a gap"),
        ("0,\n0.5,1\n1,2\n", "line 1 has a gap"),
        ("x u\n0 1\n0.5\n1 2\n", "line 3 has a gap"),
        ("x,u\n0,1\n0.5,NaN\n1,2\n", "line 3: 'NaN' is not a finite number"),
        ("x,u\n#DIV/0!,1\n0.5,1\n1,2\n", "line 2: '#DIV/0!' is not a finite number"),
        ("x,u\n0,1\n1,2\n0,3\n", "line 2 and line 4 give different values"),
        ("x;u\n0;1,250\n1;2,500\n", "line 2: '1,250' is ambiguous"),
        ("x;u\n0;0,5\n1;0.5\n", "line 3: '0.5' is not a finite number with the decimal mark ','"),
        ("x,u\n0,0,1,5\n1,0,2,5\n", "line 2 has more than the 2 columns"),
        ("x,a,b\n0,1,2\n1,2,3\n", "finds no u among x, a, b"),
        ("a,b\n0,1\n1,2\n", "must be named x"),
        ("x,u\n0,1\n", "two or more"),
        ("", "no line holds"),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.25), (".", 1250)])
def test_the_user_settles_an_ambiguous_mark(tmp_path, decimal, value):
    assert read(tmp_path, "x;u\n0;1,250\n1;1,250\n", decimal=decimal).samples.unique() == value


def test_columns_of_a_system_go_by_name(tmp_path):
    problem = read(tmp_path, "P,x,U,Rho\n3,0,2,1\n3,1,2,1\n", Euler())
    assert problem.samples[:, 0].tolist() == [1, 2, 3]


def test_npz(tmp_path):
    path = tmp_path / "profile.npz"
    np.savez(path, X=[2, 0], u=[[1.0], [3.0]])
    assert Problem(Burgers(), ProfileFile(path)).profile(tensor([[0.5]])).item() == 2.5
    with pytest.raises(InputError, match="covers x from 0 to 2"):
        Problem(Burgers(), ProfileFile(path), x=(0, 9))
    for arrays, cause in (
        ({"u": [1, np.nan]}, "index 1 has a gap"),
        ({"u": [{}, {}]}, "holds Python objects"),
    ):
        np.savez(path, x=[0, 1], **arrays)
        with pytest.raises(InputError, match=cause):
            Problem(Burgers(), ProfileFile(path))


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        ProfileFile(tmp_path / "absent.csv")
    np.savez_compressed(tmp_path / "dense.npz", x=np.zeros(10**5))
    monkeypatch.setattr(tables, "MAX_FILE_BYTES", 10**4)
    with pytest.raises(InputError, match="is over 0 MiB"):
        ProfileFile(tmp_path / "dense.npz")
    with pytest.raises(InputError, match="is over 0 MiB"):
        read(tmp_path, CLEAN * 1000)


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_any_numbers_survive_any_dialect(tmp_path_factory, rows, dialect, encoding):
    delimiter, mark = dialect
    lines = [
        ["x", "u"],
        *([repr(v).replace(".", mark) for v in row] for row in [(0.5, 1.0), *rows]),
    ]
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes("\n".join(map(delimiter.join, lines)).encode(encoding))
    table = tables.Source(path).table("ic")
    assert list(zip(*map(table.numbers, table.free), strict=True))[1:] == rows


@pytest.mark.slow
@settings(max_examples=600)
@given(
    st.text('xu01.,;"# \t\n\re-(', max_size=25).map(str.encode) | st.binary(max_size=25),
    st.booleans(),
)
def test_any_bytes_are_read_or_refused(tmp_path_factory, noise, after_table):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(CLEAN.encode() * after_table + noise)
    try:
        problem = Problem(Burgers(), ProfileFile(path))
    except InputError:
        return
    assert problem.samples.isfinite().all()
