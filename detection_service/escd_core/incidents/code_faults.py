"""Which incident the alarm of a code's stabilizer belongs to: that of the part behind its rise."""

from functools import lru_cache

from escd_core.codes.blame import Comparison
from escd_core.codes.history import History
from escd_core.incidents.group import WORSE, Group, Placed
from escd_core.incidents.grouping import Grouping
from escd_core.incidents.member import Member
from escd_core.measurement.blocks import BLOCK
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor
from escd_core.reports.fault import Fault
from escd_core.reports.incident import Ending
from escd_shared.code import Code

_HEALTHY, _LEAST_HEALTHY = 16, 16_384
"""A fault is compared with the time before it: so many times its delay, but at least so long."""

_YOUNG, _LONGEST_GAP = 16, 16_384
"""A fault is looked at whenever its age has doubled, or after so many records. Its part may change
until it is so many times as old as at its alarm."""


class CodeFaults:
    def __init__(self, monitor: Monitor, code: Code, grouping: Grouping) -> None:
        self._monitor, self._code, self._grouping = monitor, code, grouping
        self.history = History(code, monitor.cursor)
        self.changes: list[int] = []
        """The latest few records at which a fault began or was over."""

        self.resume_at = 0
        self._compared = lru_cache(4)(self._comparison)

    @property
    def _open(self) -> list[tuple[Group, Placed]]:
        return [(group, group.placed) for group in self._grouping.open if group.placed]

    def count(self, snapshots: Snapshots, first_index: int, stop: int) -> None:
        """The records that the monitor has read."""
        monitor, pinned = self._monitor, [mark for _, own in self._open for mark in own.marks]
        baseline, watched = monitor.fixed_records, max(monitor.origin, self.resume_at)
        for start, end in ((baseline.start, min(baseline.stop, stop)), (watched, stop)):
            self.history.count(snapshots, first_index, range(max(start, first_index), end), pinned)

    def raised(self, alarm: Member, row: int) -> None:
        self.resume_at = alarm.record + 1 + self._monitor.on_alarm.holdoff
        history, now, began = self.history, self.history.marks[-1], alarm.changepoint
        earlier = [at for at in self.changes if at <= began - alarm.delay]
        start = max([began - max(_HEALTHY * alarm.delay, _LEAST_HEALTHY), *earlier])
        end, since = history.before(began), history.after(began)
        start = min(history.after(start), history.before(end - 1))
        since = since if 2 * (now - since) > now - began else end
        fault = self._fault(row, start, end, since)
        if (group := self._host(alarm, row, fault)) is None:
            self._grouping.groups.append(group := Group(first=alarm, qubits=set()))
            own = {"row": row, "healthy": (start, end), "since": since, "looked_at": now}
            group.placed = Placed(fault=fault, mildest=fault.size + fault.stderr, **own)
            self._place(group, group.placed, fault)
            self._note(began)
        group.add(alarm)
        if group.wide and row == self._code.rows:
            group.first = group.first._replace(symptom=alarm.symptom)

    def ended(self, group: Group, ending: Ending) -> None:
        """One of its alarms has. If only the mean's is left, another fault may account for that."""
        others = [each for each, _ in self._open if each is not group]
        if others and not group.wide and all(each.is_mean for each in group.firing.values()):
            for alarm in list(group.firing.values()) if group.count > len(group.firing) else ():
                group.release([alarm.key])
                others[0].add(alarm)
                group.ending = ending
        if group.ending:
            self._note(self._grouping.now)

    def next_due(self) -> int | None:
        return min((self._due(*each) for each in self._open), default=None)

    def look(self) -> None:
        for group, own in self._open:
            if not group.ending and self._due(group, own) <= self._grouping.now:
                self._look(group, own)

    def _look(self, group: Group, own: Placed) -> None:
        first, now, was = group.first, self._grouping.now, own.fault
        latest, own.looked_at = own.looked_at, now
        lately = self._fault(own.row, *own.healthy, latest)
        group.has_passed = group.wide and not lately.is_wide
        least = lately.size - 3 * lately.stderr
        if was.parts and lately.is_same(was) and least > was.size:
            own.since, own.fault = latest, lately._replace(parts=was.parts)
            if least > WORSE * own.mildest:
                own.mildest, group.worsened = lately.size, group.worsened + 1
            return
        if now - first.changepoint > _YOUNG * first.delay:
            return
        # After a repair, more shots explain less.
        fault = self._fault(own.row, *own.healthy, own.since)
        if fault.gain > was.gain or (fault.parts and not was.parts and 2 * fault.gain > was.gain):
            least = fault.size + fault.stderr
            own.mildest = min(own.mildest, least) if was.parts[:1] == fault.parts[:1] else least
            self._place(group, own, fault)
            for other, placed in self._open:
                if other is not group and placed.fault.is_same(fault) and not group.ending:
                    older, younger = sorted((group, other), key=lambda each: each.first.record)
                    older.take_over(younger)

    def _due(self, group: Group, own: Placed) -> int:
        due = own.looked_at + min(max(own.looked_at - group.first.changepoint, BLOCK), _LONGEST_GAP)
        return due + -due % BLOCK

    def _host(self, alarm: Member, row: int, fault: Fault) -> Group | None:
        """A row that is only just past its limit fires late, and its own change no longer shows."""
        for group, own in self._open:
            is_part = group.wide and not group.has_passed and group.began_with(alarm)
            if is_part or own.fault.is_same(fault):
                return group
        for group, own in () if fault.gain else self._open:
            near = self._code.rows_near(set(own.fault.qubits(self._code)))
            if row in (*near, *own.fault.rows, self._code.rows):
                return group
        return None

    def _place(self, group: Group, own: Placed, fault: Fault) -> None:
        own.fault, group.qubits, group.wide = fault, set(fault.qubits(self._code)), fault.is_wide

    def _fault(self, row: int, start: int, end: int, since: int) -> Fault:
        comparison = self._compared(start, end, since, self.history.marks[-1])
        return comparison.fault_at(row) if comparison else Fault((row,)[: row < self._code.rows])

    def _comparison(self, start: int, end: int, since: int, now: int) -> Comparison | None:
        healthy, faulty = self.history.between(start, end), self.history.between(since, now)
        return Comparison(self._code, healthy, faulty) if healthy[0] and faulty[0] else None

    def _note(self, record: int) -> None:
        self.changes = sorted({*self.changes, record})[-8:]
