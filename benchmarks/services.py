"""A lab and a verifier on loopback, in a temporary folder."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from tests.support.api import Api
from tests.support.processes import Service


@contextmanager
def running() -> Iterator[tuple[Service, Service, Api]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Service("lab", folder) as lab,
        Service("verifier", folder, "--lab", lab.address) as verifier,
        Api(verifier.url) as api,
    ):
        yield lab, verifier, api.ready()


def wait_for_cursor(api: Api, name: str, cursor: int) -> None:
    """Asks rarely enough not to slow what is being measured."""
    while (monitor := api.monitor(name))["cursor"] < cursor:
        assert monitor["status"] in ("waiting", "watching"), monitor
        time.sleep(0.1)


def megabytes(service: Service) -> float:
    return psutil.Process(service.process.pid).memory_info().rss / 1e6


def cpu_seconds(service: Service) -> float:
    return sum(psutil.Process(service.process.pid).cpu_times()[:2])
