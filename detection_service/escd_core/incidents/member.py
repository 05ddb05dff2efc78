"""What an incident needs to know of an alarm."""

from typing import NamedTuple


class Member(NamedTuple):
    """By the alarm's first suspect."""

    key: str
    record: int
    changepoint: int
    delay: int
    """From the changepoint to the record, but no less than its Pauli may go unmeasured."""

    observable: str
    qubits: tuple[int, ...]
    is_mean: bool
    shift: float
    """From its `origin` to its estimate. Its sign is that of the side."""

    symptom: str
    until: int | None
    """Where it is taken to be over, if its monitor restarts and cannot show a recovery."""

    origin: float | None = None
    """Its baseline, or else the healthy end of its spectrum."""

    def began_with(self, other: "Member") -> bool:
        """A mean that one qubit only just moves has a very uncertain changepoint."""
        reach = max(each.delay * (3 if each.is_mean else 1) for each in (self, other))
        restarting = self.until is not None and other.until is not None
        first, second = sorted((self, other), key=lambda each: each.record)
        is_later = second.changepoint - second.delay > first.record
        return restarting or (abs(self.changepoint - other.changepoint) <= reach and not is_later)
