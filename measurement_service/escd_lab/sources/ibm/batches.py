"""IBM's batches. One lives for a fixed time from its first job's start; then its queue fails."""

import time
from contextlib import suppress
from datetime import datetime
from typing import Any

_SHORTEST_LIFE_SECONDS = 600
"""That of the free plan."""


class OpenBatch:
    def __init__(self, backend: Any) -> None:
        import qiskit_ibm_runtime as runtime

        self.handle = runtime.Batch(backend)
        self._opened, self._seconds = time.monotonic(), 0.0
        self._life = float(_SHORTEST_LIFE_SECONDS)
        with suppress(Exception):
            self._life = float(self.handle.details()["max_time"])

    def add(self, seconds: float) -> bool:
        """Note a job. True if another like it would end within half of the batch's life."""
        self._seconds += seconds
        return time.monotonic() - self._opened + self._seconds + seconds <= self._life / 2

    def close(self) -> None:
        with suppress(Exception):  # a batch that is left open costs nothing, and expires
            self.handle.close()


def has_expired(batch: Any) -> bool:
    """By IBM's own times. False if it does not tell."""
    with suppress(Exception):
        details = batch.details()
        start, end = (datetime.fromisoformat(details[key]) for key in ("started_at", "closed_at"))
        return bool((end - start).total_seconds() >= details["max_time"] - 1)
    return False
