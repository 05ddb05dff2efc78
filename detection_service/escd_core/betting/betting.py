"""What every way of betting offers."""

from typing import Any, NamedTuple, Protocol

from escd_shared.arrays import Floats, Integers


class Outcome(NamedTuple):
    """Where some constraints stand after some rounds."""

    state: Floats
    totals: Floats
    """Their evidence after each round. The last one's rounding never depends on batching."""

    peaks: Floats
    """For each, at least the most evidence that it had."""


class Betting(Protocol):
    """All that it remembers is one array, with a row for each constraint."""

    def fresh(self) -> Floats: ...

    def advance(
        self, state: Floats, chosen: Integers, observed: Any, rounds: range, age: int
    ) -> Outcome:
        """Bet for the `chosen` constraints on these of the observed rounds, after `age` others.

        `state` is left as it is, and the outcome has a row for each chosen constraint.
        """

    def evidence(self, state: Floats) -> Floats:
        """Each constraint's weighted statistic."""

    def reweighted(self, state: Floats, before: Floats, after: Floats) -> Floats:
        """A state with the same evidence, for rungs whose weights went from `before` to `after`."""
