"""Noticing that a Pauli which is already firing has got twice as bad, for which no alarm comes."""

from statistics import median

import numpy as np
from pydantic import BaseModel

from escd_core.incidents.group import STRIKES, WORSE, Group
from escd_core.incidents.grouping import Grouping
from escd_core.incidents.member import Member
from escd_core.measurement.counts import count_records
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.monitor.monitor import Monitor
from escd_core.observables.operators import PauliSum
from escd_core.reports import wording
from escd_core.reports.alarm import Suspect

_RECORDS, _LEAST_ROUNDS, _CLEARLY = 512, 4, 3.0


class Window(BaseModel):
    """Of the alarms that were firing when it began."""

    counted_to: int = 0
    stop: int = 0
    keys: list[str] = []
    counts: list[list[int]] = []


class Worsening:
    def __init__(self, monitor: Monitor, grouping: Grouping) -> None:
        self._monitor, self._grouping, self.window = monitor, grouping, Window()
        shots, rarity = monitor.shape.shots_per_setting, 3 if monitor.facts.random_settings else 1
        self._length = rarity * max(-(-_RECORDS // shots), _LEAST_ROUNDS) * shots
        self._terms: tuple[list[str], Terms] | None = None

    @property
    def _followed(self) -> list[Group]:
        """The open incidents with no cause, of a monitor that does not restart."""
        return [group for group in self._grouping.unnamed if group.first.until is None]

    def next_due(self) -> int | None:
        if self.window.keys:
            return self.window.stop
        now = self._grouping.now
        return max(now + -now % self._length, self.window.stop) if self._followed else None

    def count(self, snapshots: Snapshots, first_index: int, stop: int) -> None:
        window = self.window
        start, stop = max(window.counted_to, first_index), min(stop, window.stop)
        if window.keys and start < stop:
            if self._terms is None or self._terms[0] is not window.keys:
                sums = [self._pauli(name) or PauliSum(0, {(0,): 1}) for name in self._names()]
                self._terms = window.keys, Terms.of(sums)
            found = count_records(self._terms[1], snapshots, np.array([start, stop]) - first_index)
            window.counts, window.counted_to = (found[0] + window.counts).tolist(), stop

    def look(self) -> None:
        """Judge the window that has ended, and begin the next."""
        counts = dict(zip(self.window.keys, zip(*self.window.counts, strict=True), strict=True))
        for group in self._followed:
            self._judge(group, counts)
        alarms = (alarm for group in self._followed for alarm in group.firing.values())
        keys = [alarm.key for alarm in alarms if self._pauli(alarm.observable)]
        now, zeros = self._grouping.now, [[0] * len(keys)] * 2
        self.window = Window(counted_to=now, stop=now + self._length, keys=keys, counts=zeros)

    def _judge(self, group: Group, counts: dict[str, tuple[int, ...]]) -> None:
        now: dict[str, Member] = {}
        grown: dict[str, float] = {}
        waiting = {alarm.key for alarm in group.waiting}
        for key, alarm in group.firing.items():
            (shots, odd), pauli = counts.get(key, (0, 0)), self._pauli(alarm.observable)
            if shots and pauli and alarm.origin is not None and key not in waiting:
                (size,), chance = pauli.terms.values(), (odd + 1) / (shots + 2)
                value = pauli.constant + size * (1 - 2 * odd / shots)
                error = 2 * abs(size) * (chance * (1 - chance) / shots) ** 0.5
                now[key] = self._at(alarm, value)
                grown[key] = now[key].shift / alarm.shift - _CLEARLY * error / abs(alarm.shift)
        typical = median(grown.values()) if grown else 1
        least = WORSE * (max(typical, 1) if group.wide else 1)
        for key, growth in grown.items():
            is_worse = growth >= least or typical >= WORSE
            group.strikes[key] = group.strikes.get(key, 0) + 1 if is_worse else 0
        if not (worse := [key for key in grown if group.strikes[key] >= STRIKES]):
            return
        alone = [key for key in worse if group.wide and grown[key] >= least]
        for key in sorted(alone, key=lambda each: len(now[each].qubits)):
            self._split_off(group, now[key])
        if len(alone) < len(worse):
            group.firing |= {key: now[key] for key in now if key in group.firing}
            group.first = group.first._replace(
                symptom=now[max(worse, key=grown.__getitem__)].symptom
            )
            group.worsened, group.strikes = group.worsened + 1, {}

    def _split_off(self, group: Group, alarm: Member) -> None:
        others = (each for each in self._grouping.unnamed if not each.wide)
        own = next((each for each in others if each.touches(alarm.qubits)), None)
        began = max(self._grouping.now - STRIKES * self._length, alarm.changepoint)
        own = own or self._grouping.split_off(alarm, began)
        group.release([alarm.key])
        own.add(alarm)
        own.qubits &= set(alarm.qubits)

    def _at(self, alarm: Member, value: float) -> Member:
        own = self._monitor.observables[self._monitor.index_of[alarm.observable]]
        suspect = Suspect(
            observable=own.name,
            side="max" if alarm.shift > 0 else "min",
            share=1,
            estimate=value,
            changepoint=alarm.changepoint,
            place=own.place,
            is_detector=own.is_detector,
            baseline=alarm.origin,
        )
        return alarm._replace(shift=value - (alarm.origin or 0), symptom=wording.symptom(suspect))

    def _names(self) -> list[str]:
        """An alarm that has ended since has none."""
        names = {k: a.observable for group in self._grouping.open for k, a in group.firing.items()}
        return [names.get(key, "") for key in self.window.keys]

    def _pauli(self, name: str) -> PauliSum | None:
        own = self._monitor.observable(name)
        if own and isinstance(own.operator, PauliSum) and len(own.operator.terms) == 1:
            return own.operator
        return None
