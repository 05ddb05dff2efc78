import math
import os
from contextlib import closing

import pytest

from escd_lab.sources.ibm import collector, device, rate_limit, source
from tests.lab.sources.ibm.loopback_only.sitecustomize import NOTES, install


@pytest.fixture(autouse=True)
def api(monkeypatch, tmp_path_factory):
    """The mock, with every address of IBM's client pointing at it and all others barred."""
    pytest.importorskip("qiskit_ibm_runtime")
    from tests.lab.sources.ibm.mock_api import MockApi

    folder = tmp_path_factory.mktemp("ibm")
    install(monkeypatch.setattr)
    for name in list(os.environ):
        if name.startswith(("QISKIT_IBM_", "IBM_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setattr(
        "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE",
        str(folder / "accounts.json"),
    )
    # The mock speaks plain HTTP, and the client would read every CA's certificate for each session.
    monkeypatch.setattr("ssl.SSLContext.load_verify_locations", lambda *_, **__: None)
    notes = folder / "not-loopback"
    notes.touch()
    with closing(MockApi()) as mock:
        # Else the client would inspect the whole stack for each request.
        quick = {"USAGE_DATA_OPT_OUT": "True"}
        for name, value in (mock.env | quick | {NOTES: str(notes)}).items():
            monkeypatch.setenv(name, value)
        yield mock
    assert (notes.read_text(), mock.bugs) == ("", [])


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(device, "_devices", {})
    monkeypatch.setattr(source, "FIRST_RETRY_SECONDS", 0)
    monkeypatch.setattr(source, "UNAVAILABLE_SECONDS", 0.02)
    monkeypatch.setattr(source, "LONGEST_POLL_SECONDS", 0.01)
    monkeypatch.setattr(collector, "LISTING_SECONDS", 0.01)
    monkeypatch.setattr(rate_limit, "WINDOW_SECONDS", 0)
    monkeypatch.setattr(rate_limit, "_free_at", [-math.inf] * 5)
    monkeypatch.setattr("urllib3.util.retry.Retry.get_backoff_time", lambda _: 0)
