"""A private server from the machine's own PostgreSQL, reached through a Unix socket."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

from tests.support.processes import eventually

# Debian keeps the server's programs off the PATH.
INITDB = shutil.which("initdb") or max(
    Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
)


@contextmanager
def running_postgres():
    """Yields the folder of its socket."""
    programs = Path(INITDB).resolve().parent
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        data, log = Path(folder) / "data", Path(folder) / "log"
        options = "--username=postgres --auth=trust --encoding=UTF8 --no-locale --no-sync"
        command = [programs / "initdb", *options.split(), data]
        subprocess.run(command, user=user, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        command = [programs / "postgres", "-D", data, "-k", folder, "-h", ""]
        with log.open("w") as output:
            server = subprocess.Popen(command, user=user, cwd=folder, stderr=output)
        try:
            eventually(lambda: "ready to accept" in log.read_text() or server.poll() is not None)
            assert server.poll() is None, log.read_text()
            yield folder
        finally:
            server.send_signal(signal.SIGQUIT)
            server.wait()


def new_database(socket_folder):
    """Returns its URL."""
    import psycopg  # `make lowest` has none

    name = f"escd_{uuid.uuid4().hex}"
    with psycopg.connect(host=socket_folder, user="postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"postgresql://postgres@/{name}?host={socket_folder}"
