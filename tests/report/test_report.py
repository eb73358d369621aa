import pandas as pd
import pytest
from helpers import record, run

from wepinn import InputError, __version__
from wepinn.cli.folder import RunFolder
from wepinn.report.cli import main, write_report
from wepinn.report.rows import METRICS, collect, write_rows
from wepinn.report.tables import by_variable, tables

HOSTILE = r"=<script>a|b</script> $\x$ 50%_&"


@pytest.fixture
def sweep(tmp_path):
    jobs = [("wepinn", 0.01), ("wepinn", 0.03), ("wepinn", None), (HOSTILE, 0.2)]
    for number, (method, error) in enumerate(jobs):
        labels = {"pde": "lwr", "ic": "bell", "ic.seed": number, "bc": "periodic", "method": method}
        labels |= {"basis.degree": 32, "seed": 0, "optimizer.lr": "0.1" if number < 3 else "0.2"}
        scores = {"u": {"rel_l1": error, "rel_l2": error, "s_rate": 1.0, "s_acc": None}}
        fields = {"metrics": scores} if error else {"reason": "<b>diverged</b>"}
        RunFolder(tmp_path / "sweep" / str(number)).write_record(
            "finished" if error else "failed", labels, **fields
        )
    return tmp_path / "sweep"


@pytest.mark.slow
def test_tables_give_mean_spread_and_count_and_keep_failures(sweep):
    assert "2.00 ± 1.41" in run(sweep, module="src.report")
    rows = pd.read_csv(sweep / "results.csv")
    assert (len(rows), "optimizer.lr" in rows, "seed" in rows) == (4, True, False)
    line = "| lwr | wepinn | 0.1 | 2.00 ± 1.41 | 2.00 ± 1.41 | 100.0 ± 0.0 | - | 2/3 |"
    assert line in (sweep / "results.md").read_text()
    assert r"2.00 $\pm$ 1.41" in (sweep / "results.tex").read_text()


def test_the_records_and_the_report_carry_the_version(sweep):
    write_report([sweep], sweep)
    assert record(sweep / "0")["version"] == __version__
    assert set(pd.read_csv(sweep / "results.csv")["version"]) == {__version__}
    assert f"in the jobs: {__version__};" in (sweep / "report.html").read_text()


def test_users_text_stays_text(sweep):
    write_report([sweep], sweep)
    page = (sweep / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;b&gt;diverged" in page
    assert page.count("src=") == page.count('src="data:image/png') == 1
    assert r"a\|b" in (sweep / "results.md").read_text()
    assert r"\$\textbackslash{}x\$ 50\%\_\&" in (sweep / "results.tex").read_text()
    assert pd.read_csv(sweep / "results.csv")["method"][3] == "'" + HOSTILE


def test_each_laws_variables_keep_their_order_beside_another_law(tmp_path):
    laws = {"euler": ["rho", "u", "p"], "shallow_water": ["h", "u"]}
    for law, names in laws.items():
        scores = {name: dict.fromkeys(METRICS, 0.1) for name in names}
        RunFolder(tmp_path / law).write_record("finished", {"pde": law}, metrics=scores)
    rows = by_variable(collect([tmp_path]))
    assert rows.groupby("pde")["variable"].agg(list).to_dict() == laws


def test_rows_kept_without_their_runs_give_the_same_tables(sweep, tmp_path):
    kept = tmp_path / "kept"
    write_report([sweep], kept)
    text, rows = (kept / "results.md").read_text(), (kept / "results.csv").read_text()
    write_report([kept], kept)
    assert ((kept / "results.md").read_text(), (kept / "results.csv").read_text()) == (text, rows)


def test_a_damaged_record_counts_as_a_failure_and_an_empty_folder_is_refused(sweep, tmp_path):
    (sweep / "0" / "metrics.json").write_text("{")
    write_report([sweep], sweep)
    assert "2 of 4 jobs finished" in (sweep / "report.html").read_text()
    with pytest.raises(InputError, match="holds no runs"):
        write_report([sweep / "figures"], tmp_path)


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda text: text.replace("\n", ",\n") + ",,,\n\n", None),
        (lambda text: text.replace("0.03", "#DIV/0!"), "row 3 has no status, or text"),
        (lambda text: text + "Total,,,,,,,,0.24\n", "row 6 has no status"),
        (lambda text: text.splitlines()[0], "not a table"),
        (lambda text: text.replace(",", ";"), "with commas"),
    ],
)
def test_rows_that_passed_through_a_spreadsheet_read_alike_or_are_refused(
    sweep, tmp_path, edit, complaint
):
    path = tmp_path / "kept" / "results.csv"
    write_rows(collect([sweep]), path)
    before = tables(collect([path.parent]), ["bc"])
    path.write_text(edit(path.read_text()))
    if complaint:
        with pytest.raises(InputError, match=complaint):
            collect([path.parent])
    else:
        assert tables(collect([path.parent]), ["bc"]) == before


def test_an_unwritable_folder_gets_one_line_with_the_way_out(sweep, monkeypatch, capsys):
    (sweep / "file").touch()
    monkeypatch.setattr("sys.argv", ["wepinn-report", str(sweep), "-o", str(sweep / "file" / "x")])
    with pytest.raises(SystemExit, match="2"):
        main()
    (line,) = capsys.readouterr().err.splitlines()
    assert "Not a directory. To write the report elsewhere, add -o" in line
