import pytest

from wepinn.training.loggers import HistoryLogger

FIRST, LAST = {"step": 1, "loss": 0.5}, {"step": 3, "loss": 0.25, "error": 2}


@pytest.mark.parametrize(
    "garbled",
    [b"2,0.4,1,7,8", b"2,0.", b"two,0.4,", b"2,high,", b",0.4,", b"inf,1,", b"\xff\0\xfe", b'"2,'],
)
def test_a_garbled_line_is_left_out_and_the_rest_are_kept(tmp_path, caplog, garbled):
    path = tmp_path / "history.csv"
    path.write_bytes(b"step,loss,error\n1,0.5,\n" + garbled + b"\n3,0.25,2\n")
    HistoryLogger(path).write()
    assert "1 lines of" in caplog.text
    assert HistoryLogger(path).numbers() == [FIRST, LAST]


@pytest.mark.parametrize("content", [b"", b"\0" * 99, b"1,0.5\n2,0.4\n", b"loss\n1\n"])
def test_a_history_without_its_header_starts_afresh(tmp_path, content):
    (tmp_path / "history.csv").write_bytes(content)
    history = HistoryLogger(tmp_path / "history.csv", lambda: 2.0)
    history.log_metrics({"loss": 0.5}, 1)
    assert history.numbers() == [FIRST | {"seconds": 2}]
