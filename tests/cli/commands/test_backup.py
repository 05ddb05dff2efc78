import sqlite3
from contextlib import closing

import pytest

from escd._commands import backup
from escd_shared.errors import EscdError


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
