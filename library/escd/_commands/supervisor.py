"""The lab and the verifier as two child processes that start and stop together."""

import ctypes
import os
import shlex
import signal
import subprocess
import sys
import threading
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from escd_shared.address import Address
from escd_shared.errors import EscdError, InputError
from escd_shared.tokens import COMMON_TOKEN_VARIABLES, first_set

_PR_SET_PDEATHSIG = 1


def run_both(
    config: Path | None,
    data: str,
    http_port: int,
    grpc_port: int,
    logs: str,
    lab_flags: list[str],
    verifier_flags: list[str],
) -> None:
    http, grpc = Address("127.0.0.1", http_port), Address("127.0.0.1", grpc_port)
    if http == grpc:
        raise InputError("it must differ from --grpc-port", "--http-port")
    for address, flag in ((http, "--http-port"), (grpc, "--grpc-port")):
        try:
            address.require_free()
        except EscdError as error:
            raise EscdError(f"{error} with {flag}") from None
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    lab_options = ["--demo"] if config is None else ["--config", str(config)]
    children = {
        "lab": _start("lab", data, grpc, logs, *lab_options, *lab_flags),
        "verifier": _start("verifier", data, http, logs, "--lab", str(grpc), *verifier_flags),
    }
    try:
        greeted = False
        while not stopping.wait(0.2):
            for name, child in children.items():
                if child.poll() is not None and not stopping.wait(0.1):
                    raise EscdError(f"the {name} stopped with exit code {child.returncode}")
            if not greeted and _is_ready(http):
                greeted = True
                print(_greeting(http, demo=config is None), flush=True)
    finally:
        for child in children.values():
            child.terminate()
        for child in children.values():
            with suppress(subprocess.TimeoutExpired):
                child.wait(5)
            child.kill()


def _start(verb: str, data: str, at: Address, logs: str, *options: str) -> subprocess.Popen[bytes]:
    # Both stay on loopback and speak plainly to each other, so TLS settings are not passed on.
    environment = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("ESCD_TLS_", "ESCD_LAB"))
    }
    # A database URL may hold a password, which a command line would show to every user.
    environment["ESCD_DATA"] = data if "://" in data else str(Path(data) / verb)
    if common := first_set(COMMON_TOKEN_VARIABLES):
        environment["ESCD_TOKEN"] = os.environ[common]
    command = [sys.executable, "-P", "-m", "escd", verb, "--listen", str(at), "--log-format", logs]
    return subprocess.Popen([*command, *options], env=environment, preexec_fn=_stop_with_parent)


def _stop_with_parent() -> None:
    """Where the system allows it, a killed `escd up` leaves no service holding the ports."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _is_ready(http: Address) -> bool:
    try:
        with closing(HTTPConnection(http.host, http.port, timeout=1)) as connection:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


def _greeting(http: Address, demo: bool) -> str:
    url = f"http://{http}"
    escd = shlex.quote(sys.argv[0]) if Path(sys.argv[0]).name == "escd" else "escd"
    common = first_set(COMMON_TOKEN_VARIABLES)
    if common not in (None, "ESCD_TOKEN"):
        escd = f'ESCD_TOKEN="${common}" {escd}'
    if demo:
        monitor = '{"name": "ghz", "stream": "demo", "observables": [{"pauli": "XXX", "min": 0.6}]}'
        token = f' -H "Authorization: Bearer ${common}"' if common else ""
        invitation = "Paste this in another terminal to watch the demo stream and see its alarms:"
        first = (
            f"curl -s {url}/v1/monitors -H 'Content-Type: application/json'{token} -d '{monitor}'"
        )
    else:
        invitation = "Paste this in another terminal to list the streams and wait for alarms:"
        first = f"{escd} streams --url {url}"
    return (
        f"\nescd is up. The web page is at {url}/\n{invitation}\n\n"
        f"  {first}\n  {escd} listen --url {url}\n\nCtrl-C stops both services.\n"
    )
