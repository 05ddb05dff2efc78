"""Which incident an alarm belongs to."""

from collections.abc import Sequence

from escd_core.incidents.comparison import Fault
from escd_core.incidents.diagnosis import Diagnosis, Finding, qubits_of
from escd_core.incidents.group import Group, fewest
from escd_core.incidents.member import Member
from escd_core.incidents.size import Size
from escd_core.reports.incident import Ending

_MANY_PLACES, _SEVERAL_PLACES = 5, 3
"""Unexplained alarms that begin together in so many places are one fault. The second number holds
where a mean has fired too, or where they cover most of the chip."""

LEAST_WAIT = 32

_LATE = 4
"""If one qubit moved a mean, its own alarm would come within so many of the mean's delays."""

_LONGEST_REVIEW, _FAULTS_KEPT, _FOR_EVER = 1 << 20, 200, 1 << 62


class Grouping:
    """`now` is the record after the last that has been read."""

    def __init__(self, qubits: set[int], shots: int, diagnosis: Diagnosis | None) -> None:
        self.qubits, self._shots, self._diagnosis = qubits, shots, diagnosis
        self.now = 0
        self.groups: list[Group] = []
        """Oldest first. One that has ended stays until it has been announced."""

        self.faults: list[Fault] = []

    @property
    def open(self) -> list[Group]:
        return [group for group in self.groups if group.ending is None]

    def raised(self, alarm: Member) -> None:
        if self._explained(alarm):
            return
        within = [g for g in self.open if not g.wide and g.qubits.issubset(alarm.qubits)]
        if within and not (self._diagnosis or alarm.is_mean):
            within[0].add(alarm)
            return
        for group in self.open:
            if alarm.began_with(group.first) or (group.touches(alarm.qubits) and not alarm.is_mean):
                # With probes it is diagnosed again meanwhile, so a longer wait costs little.
                wait = min(alarm.delay, 2 * group.first.delay) * (4 if self._diagnosis else 1)
                group.wait_for(alarm, self._after(wait))
                return
        self._opened(alarm)

    def ended(self, key: str, ending: Ending) -> None:
        while (group := next(g for g in self.open if key in g.firing)).waiting:
            self._decide(group)
        del group.firing[key]
        if not group.firing:
            group.ending = ending
            # After a reset, the present values are the healthy ones.
            start = 0 if ending == "reset" else group.first.changepoint
            self.faults.append(Fault(sorted(group.qubits), start, self.now))
            del self.faults[:-_FAULTS_KEPT]

    def next_due(self) -> int | None:
        times = [time for group in self.open for time in (group.decide_at, group.review_at)]
        times += [a.until for g in self.open if g.first.until for a in g.firing.values()]
        return min(filter(None, times), default=None)

    def run_due(self) -> None:
        for group in self.open:
            if not group.ending and (group.review_at or _FOR_EVER) <= self.now:
                self._review(group)
            if not group.ending and (group.decide_at or _FOR_EVER) <= self.now:
                self._decide(group)
        for alarm in [alarm for group in self.open for alarm in group.firing.values()]:
            if (alarm.until or _FOR_EVER) <= self.now:
                self.ended(alarm.key, "quiet")

    def _explained(self, alarm: Member) -> bool:
        """Give it to a wide fault, or to its cause. Returns whether that could be done."""
        wide = [g for g in self.open if g.wide and (g.size is None or g.touches(alarm.qubits))]
        host = next((g for g in wide if g.began_with(alarm)), None)
        if host is None and (finding := self._find(alarm)):
            self._name(finding, alarm, None)
            return True
        host = host or next((g for g in wide if g.touches(alarm.qubits) and not g.is_fading), None)
        if host:
            host.add(alarm)
            self._widen(host, [alarm] if host.size is None else [])
        return host is not None

    def _find(self, alarm: Member) -> Finding | None:
        if self._diagnosis is None:
            return None
        lasting = [Fault(sorted(g.qubits), g.first.changepoint, _FOR_EVER) for g in self.open]
        known = {(g.size.cause, g.size.parts[0]) for g in self.open if g.size}
        return self._diagnosis.find(alarm, self.faults + lasting, known)

    def _name(self, finding: Finding, alarm: Member, own: Group | None) -> None:
        """All the incidents that this finding accounts for become one, which has the alarm."""
        diagnosis = self._diagnosis
        assert diagnosis is not None
        parts, hosts = set(finding.parts), []
        qubits = qubits_of(diagnosis.probes, finding.cause, finding.parts)
        for group in self.open:
            if size := group.size:
                same = size.cause == finding.cause and not parts.isdisjoint(size.parts)
                same &= alarm.began_with(group.first) or not group.is_fading
            elif same := alarm.began_with(group.first) and group.touches(qubits):
                same = len(parts) > 1 or (
                    not group.wide and diagnosis.explains(finding, group.first)
                )
            if same or group is own:
                hosts.append(group)
        host = hosts[0] if hosts else self._opened(alarm)
        if hosts and own is None:
            host.add(alarm)
        for other in hosts[1:]:
            host.take_over(other)
        parts.update(part for group in hosts if group.size for part in group.size.parts)
        if host.size is None or len(parts) > len(host.size.parts):
            host.size = Size.of(finding, sorted(parts), diagnosis.history)
            host.qubits = qubits_of(diagnosis.probes, finding.cause, host.size.parts)
            host.wide = len(parts) > 1
            self._widen(host, [])

    def _review(self, group: Group) -> None:
        diagnosis = self._diagnosis
        assert diagnosis is not None
        group.review_at = self._next_review(group.first)
        until, waiting = group.decide_at or 0, group.release_waiting()
        if group.size:
            group.size = group.size.sharpened(diagnosis.probes, diagnosis.history)
        else:
            finding = self._find(alarm := next(iter(group.firing.values())))
            if finding and (finding.parts[1:] or not group.wide):
                self._name(finding, alarm, group)
        for alarm in waiting:
            if not self._explained(alarm):
                self._heir(group).wait_for(alarm, until)

    def _heir(self, group: Group) -> Group:
        """Itself, or the incident that it has just been merged into."""
        while key := group.merged_into:
            group = next(each for each in self.groups if each.first.key == key)
        return group

    def _decide(self, group: Group) -> None:
        """Place the alarms that have waited, now that it shows whether many more were to come."""
        alarms = [alarm for alarm in group.release_waiting() if not self._explained(alarm)]
        named = {qubit for each in self.open if each.size for qubit in each.qubits}
        free = [alarm for alarm in alarms if alarm.is_mean or named.isdisjoint(alarm.qubits)]
        peers = [g for g in self.open if g.size is None and g.first.began_with(group.first)]
        if free and self._are_one_fault(peers, free):
            host = peers[0] if peers else self._opened(free[0])
            for other in peers[1:]:
                host.take_over(other)
            for alarm in alarms:
                if alarm.key not in host.firing:
                    host.add(alarm)
            host.wide, host.qubits = True, set()
            self._widen(host, list(host.firing.values()))
            return
        for alarm in sorted(alarms, key=lambda each: len(each.qubits)):
            self._place(alarm)

    def _are_one_fault(self, groups: Sequence[Group], alarms: Sequence[Member]) -> bool:
        supports = [set(alarm.qubits) for alarm in alarms] + [group.qubits for group in groups]
        places = fewest(supports, _MANY_PLACES)
        everyone = [*alarms, *(alarm for group in groups for alarm in group.firing.values())]
        means = [alarm for alarm in everyone if alarm.is_mean]
        local = min((alarm.record for alarm in everyone if not alarm.is_mean), default=0)
        if any(local > mean.changepoint + _LATE * mean.delay for mean in means):
            return True
        broad = means or sum(map(len, places)) > len(self.qubits) / 2
        return len(places) >= (_SEVERAL_PLACES if broad else _MANY_PLACES)

    def _place(self, alarm: Member) -> None:
        """So that the fewest qubits explain the alarms."""
        own = set(alarm.qubits)
        near = [g for g in self.open if not alarm.is_mean or alarm.began_with(g.first)]
        near = [group for group in near if not group.is_fading]
        if touched := [group for group in near if group.touches(own)]:
            host = min(touched, key=lambda group: not group.qubits <= own)
            host.add(alarm)
            if host.size is None and not host.wide:
                host.qubits &= own
            return
        for group in (each for each in near if each.size is None and not each.wide):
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
        if group.wide and len(group.qubits) > len(self.qubits) / 2:
            group.qubits = set(self.qubits)

    def _opened(self, alarm: Member) -> Group:
        group = Group(first=alarm, qubits=set(alarm.qubits))
        group.add(alarm)
        group.review_at = self._next_review(alarm) if self._diagnosis else None
        self.groups.append(group)
        return group

    def _next_review(self, first: Member) -> int:
        return self._after(min((self.now - first.changepoint) // 4, _LONGEST_REVIEW))

    def _after(self, records: int) -> int:
        time = self.now + max(records, LEAST_WAIT)
        return time + -time % self._shots
