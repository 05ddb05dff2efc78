"""How often each part of a monitor is written, so that a verifier keeps to about 1.5 MB/s."""

from collections.abc import Sequence
from typing import NamedTuple, Self

_SHORTEST, _LONGEST = 0.25, 5.0
_ROW_BYTES, _BYTES_A_SECOND = 15_000, 1.5e6

# A database writes each byte twice: to its log, and then in place.
_STATE_BYTES_A_SECOND, _DESCRIPTION_BYTES_A_SECOND, _TRACE_BYTES_A_SECOND = 400e3, 100e3, 50e3
_DESCRIPTION_BYTES_AN_OBSERVABLE, _POINT_BYTES_AN_OBSERVABLE = 300, 8

_LARGE_STATE_BYTES, _LARGE_STATE_SECONDS = 1_000_000, 60


class Size(NamedTuple):
    state_bytes: int
    observables: int


class Intervals(NamedTuple):
    """In seconds. They grow with all that the verifier runs."""

    progress: float = _SHORTEST
    state: float = 0
    description: float = 0
    point: float = 0
    """Of the trace. Only alarms could bring commits more often than this."""

    @classmethod
    def of(cls, sizes: Sequence[Size]) -> Self:
        state = sum(each.state_bytes for each in sizes)
        observables = sum(each.observables for each in sizes)
        progress = min(
            max((state + len(sizes) * _ROW_BYTES) / _BYTES_A_SECOND, _SHORTEST), _LONGEST
        )
        return cls(
            progress,
            state / _STATE_BYTES_A_SECOND,
            observables * _DESCRIPTION_BYTES_AN_OBSERVABLE / _DESCRIPTION_BYTES_A_SECOND,
            min(observables * _POINT_BYTES_AN_OBSERVABLE / _TRACE_BYTES_A_SECOND, progress),
        )

    def of_state(self, state_bytes: int) -> float:
        """A large state also takes long to pack, during which its monitor reads nothing."""
        return max(self.state, _LARGE_STATE_SECONDS if state_bytes > _LARGE_STATE_BYTES else 0)
