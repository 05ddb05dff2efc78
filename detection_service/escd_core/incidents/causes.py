"""Which incident the alarm of a chip's limit belongs to. The alarm itself names the fault."""

from collections.abc import Mapping
from statistics import median

from escd_core.chip.scene import FEW, MOST, Gauge
from escd_core.incidents.group import STRIKES, WORSE, Group
from escd_core.incidents.grouping import Grouping
from escd_core.incidents.member import Member
from escd_core.monitor.events import Finding
from escd_core.quantities.table import QUANTITIES

_YOUNG = 1536
"""Records. An older incident has been told of as a fault of its own, and stays one."""


class Causes:
    def __init__(self, grouping: Grouping) -> None:
        self._grouping = grouping

    def raised(self, alarm: Member, finding: Finding) -> None:
        context = finding.context
        host = self._holding(finding.gauge) or (
            context.follows and self._explaining(context.follows)
        )
        if host is None and not context.stands_out:
            host = self._wide_host(alarm, finding)
        self._add(host or self._opened(alarm, finding), alarm, finding)

    def measured(self, findings: Mapping[str, Finding]) -> None:
        for group in [each for each in self._grouping.open if each.cause]:
            if group.ending:
                continue
            fresh = {key: findings[key] for key in group.firing if key in findings}
            for key, finding in fresh.items():
                group.findings[key] = _sharper(group.findings.get(key), finding)
                least = finding.badness + finding.stderr
                group.mildest[key] = min(group.mildest.get(key, least), least)
            leads = [each.context.shared for each in fresh.values() if each.cause == group.cause]
            is_chip = group.wide and group.qubits == self._grouping.qubits
            group.has_passed |= is_chip and max(leads, default=1) < FEW
            leading = group.leads if fresh else {}
            growth = median([_grown(group, key) for key in leading] or [1])
            typical = median([each.badness for each in leading.values()] or [0])
            for key, finding in fresh.items():
                strays = finding.context.is_past and not self._belongs(group, key, growth, typical)
                group.strikes[key] = group.strikes.get(key, 0) + 1 if strays else 0
            for key in fresh:
                if key in group.firing and group.strikes[key] >= STRIKES:
                    self._split_off(group, key)
            if growth >= WORSE and not group.ending:
                group.worsened += 1
                group.mildest = {key: each.badness for key, each in group.findings.items()}

    def _belongs(self, group: Group, key: str, growth: float, typical: float) -> bool:
        finding = group.findings[key]
        if finding.cause != group.cause:
            return finding.context.follows is not None
        has_grown = _grown(group, key) >= WORSE * max(growth, 1) and finding.badness > 1.5 * typical
        return not (group.wide and (group.has_passed or has_grown or finding.context.stands_out))

    def _split_off(self, group: Group, key: str) -> None:
        """With the alarms that follow from it."""
        finding = group.findings[key]
        followers = [
            k
            for k in group.firing
            if k in group.findings and group.findings[k].context.follows == finding.gauge
        ]
        moved = [(group.firing[k], group.findings[k]) for k in (key, *followers)]
        group.release([key, *followers])
        context = finding.context
        own = self._explaining(context.follows) if context.follows else None
        if (
            not own
            and finding.cause != group.cause
            and context.shared > FEW
            and not context.stands_out
        ):
            own = self._wide_host(moved[0][0], finding)
        if own is None:
            own = self._grouping.split_off(moved[0][0], finding.suspect.changepoint)
            own.cause = finding.cause
        for alarm, each in moved:
            self._add(own, alarm, each)
        if not group.count:
            group.ending, group.merged_into = "merger", own.first.key
        elif not group.firing:
            group.ending = "recovery"

    def _holding(self, gauge: Gauge) -> Group | None:
        """The incident in which this limit is firing."""
        for group in self._grouping.open:
            if any(
                group.findings[key].gauge == gauge
                for key in group.findings.keys() & group.firing.keys()
            ):
                return group
        return None

    def _explaining(self, gauge: Gauge) -> Group | None:
        cause, part = QUANTITIES[gauge[0]].cause, gauge[1]
        wide = (g for g in self._grouping.open if g.wide and g.cause == cause and not g.has_passed)
        return self._holding(gauge) or next((g for g in wide if g.qubits.issuperset(part)), None)

    def _wide_host(self, alarm: Member, finding: Finding) -> Group | None:
        """While a chip sags, its parts cross their limits at many times, as each wanders."""
        context, chip = finding.context, self._grouping.qubits
        for group in self._grouping.open:
            if not group.wide or group.cause != finding.cause or group.has_passed:
                continue
            sags = group.qubits == chip and context.shared > FEW
            near = group.touches([*finding.part, *context.region]) or context.shared > MOST
            if sags or (near and group.began_with(alarm)):
                group.qubits |= chip if context.shared > MOST else {*finding.part, *context.region}
                return group
        return None

    def _opened(self, alarm: Member, finding: Finding) -> Group:
        """An incident that began with it, and proves to be a part of its fault, is reused."""
        context = finding.context
        wide = not context.stands_out and (context.shared > MOST or bool(context.region))
        qubits = set(finding.part)
        if wide:
            qubits = set(self._grouping.qubits if context.shared > MOST else context.region)
        new = Group(first=alarm, qubits=qubits, cause=finding.cause, wide=wide)
        new.findings[alarm.key] = finding
        for group in self._grouping.open:
            if _is_part_of(group, new, self._grouping.now):
                group.qubits, group.cause, group.wide = qubits, finding.cause, wide
                return group
        self._grouping.groups.append(new)
        return new

    def _add(self, group: Group, alarm: Member, finding: Finding) -> None:
        # The last alarm of a limit speaks for it. A monitor that restarts has many.
        for key in [k for k, each in group.findings.items() if each.gauge == finding.gauge]:
            del group.findings[key]
            group.mildest.pop(key, None)
        group.add(alarm)
        group.findings[alarm.key] = finding
        group.mildest[alarm.key] = finding.badness + finding.stderr
        self._gather(group)

    def _gather(self, host: Group) -> None:
        for group in self._grouping.open:
            if group is not host and _is_part_of(group, host, self._grouping.now):
                host.take_over(group)


def _is_part_of(group: Group, host: Group, now: int) -> bool:
    """Whether it began with the host, and has only alarms that the host would take."""
    if not host.touches(group.qubits) or not host.began_with(group.first) or host.has_passed:
        return False
    if group.was_split_off or now - group.first.record > _YOUNG:
        return False
    if group.cause is None:
        return not group.wide and not group.waiting
    own = {each.gauge for each in host.findings.values()}

    def is_taken(finding: Finding) -> bool:
        follows, context = finding.context.follows, finding.context
        if follows and (
            follows in own or (host.wide and QUANTITIES[follows[0]].cause == host.cause)
        ):
            return True
        alike = host.wide and finding.cause == host.cause and not context.stands_out
        return alike and host.qubits.issuperset(finding.part)

    return bool(leads := group.leads) and all(map(is_taken, leads.values()))


def _grown(group: Group, key: str) -> float:
    finding = group.findings[key]
    return (finding.badness - 2 * finding.stderr) / max(group.mildest.get(key, 0), 1e-300)


def _sharper(shown: Finding | None, latest: Finding) -> Finding:
    """Each change of a size is stored, so the one that is shown stays until it is outdated."""
    if shown is None or latest.stderr < 0.9 * shown.stderr:
        return latest
    moved = abs(latest.badness - shown.badness) > 2 * shown.stderr
    return latest if moved else shown._replace(context=latest.context)
