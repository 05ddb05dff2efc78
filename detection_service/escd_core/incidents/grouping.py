"""Which incident an alarm belongs to, if it does not name its fault: by places and times alone."""

from collections.abc import Sequence

from escd_core.incidents.group import Group, fewest
from escd_core.incidents.member import Member
from escd_core.reports.incident import Ending

_MANY_PLACES, _SEVERAL_PLACES = 5, 3
"""Unexplained alarms that begin together in so many places are one fault. The second number holds
where a mean has fired too, or where they cover most of the chip."""

LEAST_WAIT = 32

_LATE = 4
"""If one qubit moved a mean, its own alarm would come within so many of the mean's delays."""

_FOR_EVER = 1 << 62


class Grouping:
    """`now` is the record after the last that has been read.

    With `watches_each`, most of the qubits have an observable of their own.
    """

    def __init__(self, qubits: set[int], shots: int, *, watches_each: bool) -> None:
        self.qubits, self._shots, self._watches_each = qubits, shots, watches_each
        self.now = 0
        self.groups: list[Group] = []
        """Oldest first. One that has ended stays until it has been announced."""

    @property
    def open(self) -> list[Group]:
        return [group for group in self.groups if group.ending is None]

    @property
    def unnamed(self) -> list[Group]:
        return [group for group in self.open if not (group.cause or group.placed)]

    def raised(self, alarm: Member) -> None:
        if self._explained(alarm):
            return
        within = [g for g in self.unnamed if not g.wide and g.qubits.issubset(alarm.qubits)]
        if within and not alarm.is_mean:
            within[0].add(alarm)
            return
        for group in (each for each in self.unnamed if not each.wide):
            is_near = group.touches(alarm.qubits) and not (alarm.is_mean or group.is_of_a_mean)
            if is_near or alarm.began_with(group.first):
                group.wait_for(alarm, self._after(min(alarm.delay, 2 * group.first.delay)))
                return
        self._opened(alarm)

    def ended(self, key: str, ending: Ending) -> Group:
        """Returns the incident that had this alarm."""
        while (group := next(g for g in self.open if key in g.firing)).waiting:
            self._decide(group)
        del group.firing[key]
        if not group.firing:
            group.ending = ending
            self._confirm(group)
        return group

    def split_off(self, alarm: Member, changepoint: int) -> Group:
        """An empty incident for it. That is another fault, with its own id and beginning."""
        key, record = f"{alarm.key}/{self.now}", self.now - 1
        first = alarm._replace(key=key, record=record, changepoint=changepoint)
        self.groups.append(Group(first=first, qubits=set(alarm.qubits), was_split_off=True))
        return self.groups[-1]

    def next_due(self) -> int | None:
        times = [time for group in self.open for time in (group.decide_at, group.confirm_at)]
        times += [a.until for g in self.open if g.first.until for a in g.firing.values()]
        return min(filter(None, times), default=None)

    def run_due(self) -> None:
        for group in self.open:
            if not group.ending and (group.decide_at or _FOR_EVER) <= self.now:
                self._decide(group)
            if not group.ending and (group.confirm_at or _FOR_EVER) <= self.now:
                self._confirm(group)
        for alarm in [alarm for group in self.open for alarm in group.firing.values()]:
            if (alarm.until or _FOR_EVER) <= self.now:
                self.ended(alarm.key, "quiet")

    def _confirm(self, group: Group) -> None:
        """Had a few qubits moved its mean, their own alarms would have come by now."""
        if group.confirm_at and group.is_of_a_mean and not group.waiting:
            group.wide = True
        group.confirm_at = None

    def _explained(self, alarm: Member) -> bool:
        """Give it to a wide or a named fault that it began with. Returns whether there was one."""
        for group in (each for each in self.open if each.began_with(alarm) and not each.placed):
            if group.touches(alarm.qubits) if group.cause else group.wide:
                group.add(alarm)
                self._widen(group, [] if group.cause or alarm.is_mean else [alarm])
                return True
        return False

    def _decide(self, group: Group) -> None:
        """Place the alarms that have waited, now that it shows whether many more were to come."""
        alarms = [alarm for alarm in group.release_waiting() if not self._explained(alarm)]
        peers = [g for g in self.unnamed if g.first.began_with(group.first)]
        everyone = [*alarms, *(alarm for each in peers for alarm in each.firing.values())]
        has_sagged = _have_all_moved(everyone)
        if alarms and (has_sagged or self._are_one_fault(peers, alarms, everyone)):
            host = peers[0] if peers else self._opened(alarms[0])
            for other in peers[1:]:
                host.take_over(other)
            for alarm in alarms:
                if alarm.key not in host.firing:
                    host.add(alarm)
            host.wide, host.qubits = True, set()
            # A few qubits can move a mean, so it says nothing of the others.
            self._widen(host, [each for each in everyone if has_sagged or not each.is_mean])
            return
        for alarm in sorted(alarms, key=lambda each: len(each.qubits)):
            self._place(alarm)

    def _are_one_fault(
        self, groups: Sequence[Group], alarms: Sequence[Member], everyone: Sequence[Member]
    ) -> bool:
        supports = [set(alarm.qubits) for alarm in alarms] + [group.qubits for group in groups]
        places = fewest(supports, _MANY_PLACES)
        broad = (
            any(each.is_mean for each in everyone) or sum(map(len, places)) > len(self.qubits) / 2
        )
        return len(places) >= (_SEVERAL_PLACES if broad else _MANY_PLACES)

    def _place(self, alarm: Member) -> None:
        """So that the fewest qubits explain the alarms."""
        own = set(alarm.qubits)
        near = [
            g
            for g in self.unnamed
            if not (alarm.is_mean or g.wide or g.is_of_a_mean) or g.began_with(alarm)
        ]
        if touched := [group for group in near if group.touches(own)]:
            host = min(touched, key=lambda group: not group.qubits <= own)
            host.add(alarm)
            if not host.wide:
                host.qubits &= own
            return
        for group in (each for each in near if not each.wide):
            if all(own.isdisjoint(each.qubits) for each in group.firing.values()):
                continue
            # It can move, if other incidents explain those of its alarms that it leaves behind.
            others = [each.qubits for each in self.open if each is not group]
            needed = [s for s in group.supports if not any(place <= s for place in others)]
            if needed and (common := own.intersection(*needed)):
                group.add(alarm)
                group.qubits = common
                return
        self._opened(alarm)

    def _widen(self, group: Group, alarms: Sequence[Member]) -> None:
        """To touch these alarms too. Most of the chip counts as all of it."""
        for alarm in sorted(alarms, key=lambda each: len(each.qubits)):
            if alarm.is_mean or not group.touches(alarm.qubits):
                group.qubits.update(alarm.qubits)
        if group.wide and not group.cause and len(group.qubits) > len(self.qubits) / 2:
            group.qubits = set(self.qubits)

    def _opened(self, alarm: Member) -> Group:
        group = Group(first=alarm, qubits=set(alarm.qubits))
        group.add(alarm)
        if alarm.is_mean and self._watches_each:
            group.confirm_at = self._after((_LATE - 1) * alarm.delay)
        self.groups.append(group)
        return group

    def _after(self, records: int) -> int:
        time = self.now + max(records, LEAST_WAIT)
        return time + -time % self._shots


def _have_all_moved(alarms: Sequence[Member]) -> bool:
    """If a mean has fired so long before any single place that no few of them can have moved it."""
    local = min((alarm.record for alarm in alarms if not alarm.is_mean), default=0)
    return any(local > each.changepoint + _LATE * each.delay for each in alarms if each.is_mean)
