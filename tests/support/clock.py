"""A wall clock that can be stepped, by libfaketime, for the processes that are given its `env`."""

from pathlib import Path

import pytest

from tests.support.programs import IN_CI

LIBRARY = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)

needs_libfaketime = pytest.mark.skipif(
    LIBRARY is None and not IN_CI,
    reason="stepping the clock needs libfaketime",
)


class SteppedClock:
    """The monotonic clock is left alone, as it is when NTP or an operator sets the time."""

    def __init__(self, folder):
        assert LIBRARY, "install libfaketime"
        self._file = Path(folder) / "clock-offset"
        self.env = {
            "LD_PRELOAD": str(LIBRARY),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "NO_FAKE_STAT": "1",  # or every cached kernel would seem stale
        }
        self.offset = 0
        self.step(0)

    def step(self, seconds):
        self.offset += seconds
        new = self._file.with_suffix(".new")
        new.write_text(f"{self.offset:+d}\n")
        new.replace(self._file)
