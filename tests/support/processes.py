"""Real escd processes on loopback, for tests, the soak run and benchmarks."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.forked import Forked

ROOT = Path(__file__).resolve().parents[2]
ESCD = [sys.executable, "-m", "escd"]
_UNDER_PYTEST = "pytest" in sys.modules
_ports_given = set()


def free_port():
    """A port below the kernel's ephemeral range, so that no client takes it during a restart."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 20_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _ports_given:
            _ports_given.add(port)
            return port


def eventually(condition, timeout=90, interval=0.05):
    """The first true value of `condition()`. The timeout only ends a test that has failed."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < timeout, f"still {value!r} after {timeout} s"
        # Asking a service at the full pace takes a fifth of a core from the other tests.
        time.sleep(max(interval, min(waited / 4, 0.4)) if _UNDER_PYTEST else interval)
    return value


def environment(extra=None):
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("ESCD_", "QISKIT_IBM_"))}
    return clean | (extra or {})


def _may_fork(env):
    """Only under pytest, and with no variable that an interpreter reads as it starts."""
    plain = all(key.startswith(("ESCD_", "SSL_")) for key in env or ())
    return plain and _UNDER_PYTEST and sys.platform == "linux"


def run_escd(*arguments, env=None, **options):
    """Run one command to its end, and capture what it prints."""
    if _may_fork(env) and options.keys() <= {"cwd"}:
        with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
            command = list(map(str, arguments))
            process = Forked(command, environment(env), out.name, err.name, **options)
            try:
                code = process.wait(240)
            finally:
                process.kill()
            return subprocess.CompletedProcess(command, code, out.read(), err.read())
    return subprocess.run(
        [*ESCD, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=240,
        env=environment(env),
        **options,
    )


class Service:
    """`escd lab` or `escd verifier`. It can be stopped and started again on the same port."""

    def __init__(
        self, verb, folder, *arguments, data=None, port=None, env=None, prefix=(), cold=False
    ):
        self.verb = verb
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"
        self.data = data or Path(folder) / f"{verb}-{self.port}"
        self.log_path = Path(folder) / f"{verb}-{self.port}.log"
        self.command = [*prefix, *ESCD, verb, "--data", str(self.data), "--listen", self.address]
        self.command += map(str, arguments)
        self.env = environment(env)
        self.process = None
        self._forks = _may_fork(env) and not prefix and not cold

    def start(self, wait=True):
        with self.log_path.open("ab") as log:
            if self._forks:
                self.process = Forked(self.command[len(ESCD) :], self.env, log.name, log.name)
            else:
                self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=self.env)
        if wait:
            self.wait_until_listening()
        return self

    def wait_until_listening(self):
        eventually(self._listening)

    def stop(self):
        """SIGTERM; returns the exit code."""
        self.process.send_signal(signal.SIGTERM)
        code = self.process.wait(30)
        self._remove_libfaketimes_files()
        return code

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self._remove_libfaketimes_files()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    @property
    def log(self):
        return self.log_path.read_text()

    def _remove_libfaketimes_files(self):
        """Left behind, they would stop the next process that gets the same id."""
        if "FAKETIME_TIMESTAMP_FILE" in self.env:
            for name in ("faketime_shm", "sem.faketime_sem"):
                Path(f"/dev/shm/{name}_{self.process.pid}").unlink(missing_ok=True)

    def _listening(self):
        assert self.process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
