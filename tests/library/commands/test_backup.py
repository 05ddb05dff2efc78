import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest

from escd._commands import backup
from escd_shared.errors import EscdError
from tests.support.processes import ESCD, eventually


def test_a_backup_is_whole_or_absent_and_replaces_nothing(tmp_path, capsys):
    data, target = tmp_path / "da?ta #1", tmp_path / "copy"
    with pytest.raises(EscdError, match="holds no SQLite store"):
        backup.run(data, target)
    for service in ("lab", "verifier"):
        (data / service).mkdir(parents=True)
    (data / "lab/lab.sqlite3").write_text("damaged" * 100)
    with closing(sqlite3.connect(data / "verifier/verifier.sqlite3", isolation_level=None)) as live:
        live.executescript("PRAGMA journal_mode=WAL; CREATE TABLE t (a); INSERT INTO t VALUES (1)")
        live.executescript("BEGIN; INSERT INTO t VALUES (2)")
        with pytest.raises(EscdError, match=r"cannot back up .* not a database"):
            backup.run(data, target)
        assert [path for path in target.rglob("*") if path.parent != target] == []
        (data / "lab/lab.sqlite3").write_text("")
        backup.run(data, target)
    lines = capsys.readouterr().out.splitlines()
    assert "verifier.sqlite3" in lines[0] and "lab.sqlite3" in lines[1]
    with closing(sqlite3.connect(target / "verifier/verifier.sqlite3")) as copy:
        assert copy.execute("SELECT a FROM t").fetchall() == [(1,)]
    with pytest.raises(EscdError, match="exists; choose a new folder"):
        backup.run(data, target)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP], ids=lambda each: each.name)
def test_a_backup_that_is_told_to_stop_leaves_no_copy(tmp_path, ending):
    """The lab's store is locked, so the verifier's copy waits in its hidden folder."""
    for service in ("lab", "verifier"):
        with closing(sqlite3.connect(tmp_path / f"{service}.sqlite3")) as store:
            store.execute("CREATE TABLE secrets (a)")
    target = tmp_path / "copy"
    with closing(sqlite3.connect(tmp_path / "lab.sqlite3", isolation_level=None)) as locked:
        locked.execute("BEGIN EXCLUSIVE")
        process = subprocess.Popen([*ESCD, "backup", tmp_path, target])
        eventually(lambda: list(target.glob(".escd-*/lab.sqlite3")))
        process.send_signal(ending)
    assert process.wait(60) != 0
    assert list(target.rglob("*")) == []
