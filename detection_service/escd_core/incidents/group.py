"""The state of one incident."""

from collections import Counter
from collections.abc import Collection, Iterable

from pydantic import BaseModel

from escd_core.incidents.member import Member
from escd_core.monitor.events import Finding
from escd_core.quantities.table import Cause
from escd_core.reports.fault import Fault
from escd_core.reports.incident import Ending

_MOST_TRACKED, _MOST_UNTRACKED = 10_000, 1_000
"""An incident lists no more alarms. They can recur for weeks, and each one rewrites the list."""

WORSE, STRIKES = 2.0, 2
"""A fault that grows so many times is news, once so many windows in a row agree. The first after a
change may be partly from before it."""


class Placed(BaseModel):
    """The fault of a code's incident, with the marks of the history between which it is sought."""

    fault: Fault
    row: int
    healthy: tuple[int, int]
    since: int
    looked_at: int
    mildest: float

    @property
    def marks(self) -> tuple[int, ...]:
        return *self.healthy, self.since, self.looked_at


class Group(BaseModel):
    first: Member
    qubits: set[int]
    wide: bool = False
    """It is one fault of many parts, and not the few qubits that its alarms have in common."""

    placed: Placed | None = None
    """If so, its `qubits` are those of a code's circuit."""

    cause: Cause | None = None
    findings: dict[str, Finding] = {}
    """By the keys of its limits' alarms. Those of its own cause stay when they are resolved."""

    mildest: dict[str, float] = {}
    """The least that each was, since it came or last counted as worse."""

    strikes: dict[str, int] = {}
    """For how many looks in a row each has not seemed to belong here."""

    worsened: int = 0
    was_split_off: bool = False
    has_passed: bool = False
    """It was of the whole chip, and most parts are back."""

    firing: dict[str, Member] = {}
    keys: list[str] = []
    count: int = 0
    onset_until: int = 0
    """The record of the last alarm that began with its first."""

    waiting: list[Member] = []
    """These count as its own until `decide_at`, and may then prove to be of another fault."""

    decide_at: int | None = None
    confirm_at: int | None = None
    """When a mean that is still alone is taken to show that most of its qubits have moved."""

    told: str | None = None
    """Its place and cause when they were last announced."""

    ending: Ending | None = None
    merged_into: str | None = None

    @property
    def is_of_a_mean(self) -> bool:
        """Nothing has shown yet which of the mean's qubits have moved."""
        return self.first.is_mean and not self.wide and self.qubits == set(self.first.qubits)

    @property
    def supports(self) -> list[set[int]]:
        waiting = {each.key for each in self.waiting}
        return [set(each.qubits) for each in self.firing.values() if each.key not in waiting]

    @property
    def _most_listed(self) -> int:
        return _MOST_TRACKED if self.first.until is None else _MOST_UNTRACKED

    @property
    def leads(self) -> dict[str, Finding]:
        """The findings of its own cause. The others follow from these."""
        return {key: each for key, each in self.findings.items() if each.cause == self.cause}

    def touches(self, qubits: Iterable[int]) -> bool:
        return not self.qubits.isdisjoint(qubits)

    def add(self, alarm: Member) -> None:
        self.firing[alarm.key], self.count = alarm, self.count + 1
        if len(self.keys) < self._most_listed:
            self.keys.append(alarm.key)
        if alarm.began_with(self.first):
            self.onset_until = max(self.onset_until, alarm.record)

    def wait_for(self, alarm: Member, until: int) -> None:
        self.add(alarm)
        self.waiting.append(alarm)
        self.decide_at = self.decide_at or until

    def began_with(self, alarm: Member) -> bool:
        """Of very many changepoints, some are estimated far too late."""
        if alarm.record < self.first.changepoint:
            return False
        return alarm.began_with(self.first) or alarm.changepoint <= self.onset_until

    def release_waiting(self) -> list[Member]:
        released, self.waiting, self.decide_at = self.waiting, [], None
        self.release({alarm.key for alarm in released})
        return released

    def release(self, keys: Collection[str]) -> None:
        """As if these firing alarms had never been its own."""
        for key in keys:
            del self.firing[key]
            self.findings.pop(key, None)
        self.keys, self.count = [k for k in self.keys if k not in keys], self.count - len(keys)
        if not self.firing and self.wide:
            self.ending = "recovery"

    def take_over(self, other: "Group") -> None:
        self.firing |= other.firing
        self.findings |= other.findings
        self.mildest |= other.mildest
        self.keys, self.count = (
            (self.keys + other.keys)[: self._most_listed],
            self.count + other.count,
        )
        self.waiting += other.waiting
        self.decide_at = self.decide_at or other.decide_at
        other.ending, other.merged_into = "merger", self.first.key


def fewest(supports: Collection[set[int]], most: int) -> list[set[int]]:
    """Up to `most` places that together touch every support, chosen greedily."""
    places: list[set[int]] = []
    while supports and len(places) < most:
        counts = Counter(qubit for support in supports for qubit in support)
        commonest = max(sorted(counts), key=counts.__getitem__)
        places.append(set.intersection(*(each for each in supports if commonest in each)))
        supports = [each for each in supports if commonest not in each]
    return places
