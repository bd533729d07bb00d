"""Saving changes a file's content, and nothing else about it."""

import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from regret._files import check_destination, replacing
from regret.plot import style
from regret.tables.writing import write_table

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs links, modes and pipes")

STARTS = {".csv": b"a\r\n1", ".xlsx": b"PK", ".parquet": b"PAR1", ".png": b"\x89PNG"}


def save(path):
    if path.suffix == ".png":
        style.save(style.figure((1, 1)), path)
    else:
        write_table(pd.DataFrame({"a": [1]}), path, (), None)


@pytest.mark.parametrize("suffix", STARTS)
def test_a_link_stays_a_link_and_its_file_keeps_its_mode(tmp_path, suffix):
    real, link = tmp_path / "real", tmp_path / f"link{suffix}"
    link.symlink_to(real.name)
    save(link)  # the link leads nowhere yet
    real.write_text("old")
    real.chmod(0o640)
    os.utime(real, (0, 0))
    save(link)
    assert link.is_symlink() and real.read_bytes().startswith(STARTS[suffix])
    assert stat.S_IMODE(real.stat().st_mode) == 0o640 and real.stat().st_mtime > 0
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("suffix", STARTS)
def test_a_named_pipe_is_written_into(tmp_path, suffix):
    pipe = tmp_path / f"pipe{suffix}"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as reader:
        received = reader.submit(pipe.read_bytes)
        save(pipe)
    assert pipe.is_fifo() and received.result().startswith(STARTS[suffix])


def test_standard_output_gets_csv(capfd):
    os.write(1, b"before\n")
    save(Path("/dev/stdout"))
    assert capfd.readouterr().out.split() == ["before", "a", "1"]


def test_a_file_with_two_names_changes_under_both_or_not_at_all(tmp_path):
    one, other = tmp_path / "one.csv", tmp_path / "other.csv"
    one.write_text("old")
    os.link(one, other)
    with pytest.raises(KeyboardInterrupt), replacing(one) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert other.read_text() == "old"
    save(one)
    assert other.read_bytes().startswith(STARTS[".csv"]) and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("lock", ["~$orders.xlsx", ".~lock.orders.xlsx#"])
def test_a_file_that_is_open_is_refused_before_the_work(tmp_path, lock):
    (tmp_path / lock).touch()
    check_destination(tmp_path / "orders.xlsx").touch()  # a lock without its file is a leftover
    with pytest.raises(ValueError, match=r"is open in .*; close it"):
        check_destination(tmp_path / "orders.xlsx")


def test_a_file_that_is_opened_meanwhile_gets_a_plain_message(tmp_path, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Access is denied")

    path = tmp_path / "orders.csv"
    path.write_text("old")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(ValueError, match="open in another program"):
        save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_link_that_leads_nowhere_useful_is_refused(tmp_path):
    for name, aim, message in (("a.csv", "a.csv", "links"), ("b.csv", "no/b", "does not exist")):
        (tmp_path / name).symlink_to(aim)
        with pytest.raises(ValueError, match=message):
            check_destination(tmp_path / name)
