import shutil
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa

from escd_lab.archive.store import MIGRATIONS
from escd_shared.database import Database
from tests.support.processes import eventually, free_port
from tests.support.programs import missing

PGBOUNCER = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


def asked(data, *queries):
    """Each in a transaction of its own that is rolled back, as the services' reads are."""
    with closing(Database(data, "lab", MIGRATIONS)) as database:
        for query in queries:
            with database.read() as connection:
                yield connection.exec_driver_sql(query).scalar()


def test_sqlite_asks_for_the_flush_that_macos_needs(tmp_path):
    assert list(asked(str(tmp_path), "PRAGMA synchronous", "PRAGMA fullfsync")) == [2, 1]


def test_a_urls_own_options_reach_postgres(postgres_url):
    url = sa.make_url(postgres_url).update_query_dict({"options": "-c lock_timeout=7s"})
    queries = ("SHOW lock_timeout", "SHOW idle_in_transaction_session_timeout")
    assert list(asked(url.render_as_string(False), *queries)) == ["7s", "5s"]


@pytest.fixture
def through_pgbouncer(postgres_url):
    if PGBOUNCER is None:
        missing("pgbouncer")
    url, port = sa.make_url(postgres_url), free_port()
    sockets = url.query["host"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        config, log = Path(folder) / "pgbouncer.ini", Path(folder) / "log"
        config.write_text(
            f"[databases]\n* = host={sockets} user={url.username}\n"
            "[pgbouncer]\npool_mode = session\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        )
        # Like PostgreSQL it will not run as root, so it runs as whoever PostgreSQL does.
        user = next(Path(sockets).glob(".s.PGSQL.*")).stat().st_uid
        with log.open("w") as output:
            process = subprocess.Popen([PGBOUNCER, config], stderr=output, user=user)
        try:
            eventually(lambda: "process up" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield f"postgresql://{url.username}@127.0.0.1:{port}/{url.database}"
        finally:
            process.kill()
            process.wait()


def test_pgbouncer_in_session_mode_keeps_the_timeout_that_frees_a_frozen_process(through_pgbouncer):
    queries = ["SHOW idle_in_transaction_session_timeout"] * 8
    for _restart in range(2):
        assert list(asked(through_pgbouncer, *queries)) == ["5s"] * 8
