"""When evidence becomes an alarm, and what follows: one class for each `on_alarm`."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from escd_core.betting.sides import Side, with_reverses
from escd_core.monitor.events import Raised, Resolved
from escd_core.monitor.watching import Observed, Watching
from escd_core.observables.observable import Observable

MOST_SUSPECTS = 10
_LEAST_SHARE = 0.001

_SETTLING = 3
"""A restarted monitor shows health only once it has outlasted this many of its last delay."""


class OnAlarm:
    """The eSCD stopping rule: alarm when the weighted evidence of all sides reaches 1/alpha."""

    def __init__(self, holdoff: int) -> None:
        self.holdoff = holdoff
        """In records."""

        self.open: dict[int, str] = {}
        """The key of each alarm that still stands, by the side of its first suspect."""

        self.of_limits: dict[int, str] = {}
        """The same for a chip's limits, by their gauge."""

        self.resume_at = self.unsettled_until = 0

    @property
    def stopped(self) -> bool:
        return False

    @property
    def spent(self) -> bool:
        """Whether all the evidence has just gone into an alarm."""
        return bool(self.open or self.of_limits)

    @property
    def standing(self) -> set[str]:
        """The keys of the alarms that wait for a resolution, or at which it has stopped."""
        return set() if self.restarts else {*self.open.values(), *self.of_limits.values()}

    @property
    def restarts(self) -> bool:
        """Whether the evidence is to be dropped before any more records are taken."""
        return False

    @property
    def firing(self) -> Mapping[int, str]:
        """Those of the open alarms that wait for a resolution."""
        return {}

    def sides(self, observables: Sequence[Observable], sides: list[Side]) -> list[Side]:
        return sides

    def total(self, watching: Watching) -> float:
        """The evidence for a new alarm."""
        return float(watching.evidence().sum())

    def keeps_alarms_of(self, earlier: "OnAlarm", reached: bool) -> bool:
        """After an edit. `reached` is whether the earlier evidence reached the new threshold."""
        return False

    def quiet_at(self, record: int, changepoint: int) -> int | None:
        """Where an alarm's fault is taken to be over, if no other alarm has come by then."""
        return None

    def reopen(self, watching: Watching, alarms: Mapping[int, str]) -> None:
        """Take up alarms from a saved state, or from before an edit."""
        self.open = dict(alarms)

    def note(self, alarm: Raised) -> None:
        """It has just been raised."""

    def advance(self, watching: Watching, seen: Observed) -> Sequence[Raised | Resolved]:
        """Take the observed rounds, up to the first alarm."""
        taken, watching.total = watching.advance(seen, watching.active)
        watching.age += taken
        if watching.total < watching.threshold:
            watching.total = self.total(watching)
            return []
        shares = (evidence := watching.evidence()) / evidence.sum()
        first, *rest = np.argsort(-shares, kind="stable")[:MOST_SUSPECTS].tolist()
        suspects = [
            watching.suspect(side, float(shares[side]), seen, watching.age)
            for side in (first, *(side for side in rest if shares[side] >= _LEAST_SHARE))
        ]
        end = watching.record_at(seen, watching.age)
        self.open[first] = str(end)
        self.note(alarm := Raised(str(end), end - 1, math.log(watching.total), suspects))
        return [alarm]


class Stop(OnAlarm):
    @property
    def stopped(self) -> bool:
        return self.spent

    def keeps_alarms_of(self, earlier: OnAlarm, reached: bool) -> bool:
        return earlier.stopped and reached


class Restart(OnAlarm):
    def quiet_at(self, record: int, changepoint: int) -> int:
        return record + 1 + self.holdoff + _SETTLING * (record + 1 - changepoint)

    @property
    def restarts(self) -> bool:
        return self.spent

    def note(self, alarm: Raised) -> None:
        self.resume_at = alarm.record + 1 + self.holdoff
        self.unsettled_until = self.quiet_at(alarm.record, alarm.suspects[0].changepoint)


class Track(OnAlarm):
    """Each side fires on its own, and resolves when its reverse does. One of the two is active."""

    @property
    def spent(self) -> bool:
        return False

    @property
    def firing(self) -> Mapping[int, str]:
        return self.open

    def sides(self, observables: Sequence[Observable], sides: list[Side]) -> list[Side]:
        return with_reverses(observables, sides)

    def total(self, watching: Watching) -> float:
        return float(watching.evidence().max(where=watching.active & watching.forward, initial=0))

    def keeps_alarms_of(self, earlier: OnAlarm, reached: bool) -> bool:
        return bool(earlier.standing)

    def reopen(self, watching: Watching, alarms: Mapping[int, str]) -> None:
        super().reopen(watching, alarms)
        for side in alarms:
            watching.turn_round(side, 0)

    def advance(self, watching: Watching, seen: Observed) -> Sequence[Raised | Resolved]:
        """Take all the observed rounds."""
        found = []
        for near in watching.advance_those_far_from_the_threshold(seen):
            side: int | None = near
            taken = 0
            while side is not None and taken < len(seen.rounds):
                taken, total = watching.advance(seen, np.arange(len(watching.sides)) == side, taken)
                if total >= watching.threshold:
                    age = seen.age + taken
                    found.append((age, side, self._event(watching, seen, side, age, total)))
                    side = watching.turn_round(side, age)
        watching.age, watching.total = seen.age + len(seen.rounds), self.total(watching)
        return [event for *_, event in sorted(found, key=lambda each: each[:2])]

    def _event(
        self, watching: Watching, seen: Observed, side: int, age: int, total: float
    ) -> Raised | Resolved:
        end = watching.record_at(seen, age)
        if watching.sides[side].reverse:
            return Resolved(self.open.pop(side - 1), end - 1)
        suspect = watching.suspect(side, 1.0, seen, age)
        self.open[side] = key = f"{end}/{suspect.side}/{suspect.observable}"
        return Raised(key, end - 1, math.log(total), [suspect])


ON_ALARM: dict[str, type[OnAlarm]] = {"stop": Stop, "restart": Restart, "track": Track}
