from types import SimpleNamespace

import pytest

_CLOCK_READERS = "store.attempts store.digests store.outbox store.webhooks webhooks.scheduler"


@pytest.fixture
def clock(monkeypatch):
    """The store's clock, which moves only when `clock.time` is set."""
    clock = SimpleNamespace(time=1e9)
    for module in _CLOCK_READERS.split():
        monkeypatch.setattr(f"escd_verifier.{module}.now", lambda _connection: clock.time)
    return clock
