"""The text that tells a chat channel what became of one monitor's alarms."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import quote

from escd_core.monitor import wording
from escd_core.monitor.alarm import Alarm
from escd_shared.layout import Layout
from escd_verifier.store.digests import Contents, Entry

Qubits = tuple[int, ...]

# These keep a message short, however many alarms it tells of.
_LINES, _OBSERVABLES_IN_A_LINE, _GROUPS_IN_A_LIST, _QUBITS_IN_A_GROUP, _NAME_LENGTH = 5, 3, 8, 4, 30


@dataclass
class _Side:
    """What happened to one end of one observable's range."""

    latest: Alarm
    raised: int = 0
    resolved: int = 0

    @property
    def heading(self) -> str:
        if self.raised:
            return "Flickered" if self.resolved else "Fired"
        cause = self.latest.resolved_by
        return "Resolved" if cause == "recovery" else f"Ended by the {cause}, not by a recovery"

    def __str__(self) -> str:
        suspect, cause = self.latest.suspects[0], self.latest.resolved_by
        name = wording.subject(suspect) if suspect.is_detector else suspect.observable
        name = name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + "…"
        if not self.raised:
            return name
        times = "once" if self.raised == 1 else f"{self.raised:,} times"
        name += f" {wording.direction(suspect)}"
        if not self.resolved:
            about = [f"about {wording.value(suspect, 3)}"] * (not suspect.biased)
            return f"{name} ({', '.join(about + [times] * (self.raised > 1 or not about))})"
        return f"{name} ({times}, {wording.outcome(cause)})"


class DigestWriter:
    """`layout` gives that of the stream with a uuid, as far as it is known."""

    def __init__(self, public_url: str, layout: Callable[[str], Layout]) -> None:
        self._public_url, self._layout = public_url, layout

    def __call__(self, contents: Contents) -> str:
        monitor = contents.monitor
        layout = self._layout(monitor.stream_uuid) if monitor else Layout()
        sections = defaultdict(list)
        for side in _sides(contents.entries):
            sections[side.heading].append(side)
        lines = _opening(contents)
        for heading in sorted(sections, key=lambda h: (h != "Fired", h != "Flickered", h)):
            lines += _section(heading, sections[heading], layout)
        lines.append(f"At {_time(datetime.now(UTC))}, {_present(contents, layout)}.")
        if monitor:
            lines.append(f"{self._public_url}/#monitor={quote(contents.name, safe='')}")
        return "\n".join(lines)


def _sides(entries: Iterable[Entry]) -> Iterable[_Side]:
    """In the order of their first events, since the largest change tends to fire first."""
    sides: dict[object, _Side] = {}
    for kind, alarm in entries:
        suspect = alarm.suspects[0]
        side = sides.setdefault((suspect.observable, suspect.side, alarm.tracked), _Side(alarm))
        side.latest = alarm
        side.raised += kind == "alarm.raised"
        side.resolved += kind == "alarm.resolved"
    return sides.values()


def _opening(contents: Contents) -> list[str]:
    alarms = {alarm.id: alarm for _, alarm in contents.entries}.values()
    raised = [alarm for kind, alarm in contents.entries if kind == "alarm.raised"]
    subject = f"{contents.name} on {contents.entries[-1].alarm.stream}"
    if raised:
        record, time = raised[0].record, _time(raised[0].measured_at or raised[0].raised_at)
        first = "" if len(raised) == 1 else f", {len(raised):,} alarms, the first"
        lines = [f"escd alarm: {subject}{first} at record {record}, measured {time}."]
    else:
        lines = [f"escd: {subject}, {_count(len(alarms), 'alarm')} ended."]
    if replayed := sum(alarm.replayed for alarm in alarms):
        which = "This is" if replayed == len(alarms) else f"Of these alarms, {replayed:,} came"
        lines.append(f"{which} from a replay of earlier records.")
    return lines


def _section(heading: str, sides: list[_Side], layout: Layout) -> list[str]:
    groups = defaultdict(list)
    for side in sides:
        groups[_qubits(side.latest)].append(side)
    order = list(groups)
    lines = [f"{heading}, on {_totals(order)}:" if order[_LINES:] else f"{heading}:"]
    for qubits in sorted(order[:_LINES], key=lambda each: (len(each), each)):
        most_often = sorted(groups[qubits], key=lambda side: -side.raised)
        shown = _first([str(side) for side in most_often], _OBSERVABLES_IN_A_LINE)
        lines.append(f"• {_label(qubits, layout)}: {shown}")
    if rest := order[_LINES:]:
        lines.append(f"• also {_listed(rest, layout)}")
    return lines


def _present(contents: Contents, layout: Layout) -> str:
    monitor = contents.monitor
    if monitor is None:
        return "the monitor no longer exists"
    if monitor.status in ("alarmed", "failed"):
        how = "stopped" if monitor.status == "alarmed" else "failed"
        return f"the monitor has {how}, and watches nothing until it is reset"
    if monitor.options["on_alarm"] != "track":
        return "the monitor goes on. It does not report recoveries"
    place = "" if monitor.cursor is None else f" (record {monitor.cursor})"
    if not contents.firing:
        return f"nothing is firing{place}"
    groups = list(dict.fromkeys(map(_qubits, contents.firing)))
    where = _totals(groups) if groups[_GROUPS_IN_A_LIST:] else _listed(groups, layout)
    verb = "is" if len(contents.firing) == 1 else "are"
    return f"{_count(len(contents.firing), 'alarm')} {verb} firing{place}, on {where}"


def _qubits(alarm: Alarm) -> Qubits:
    return tuple(sorted(alarm.suspects[0].qubits))


def _label(qubits: Qubits, layout: Layout) -> str:
    if (layout.circuits or layout.detectors) and (place := layout.place(qubits)):
        return place
    if not 0 < len(qubits) <= _QUBITS_IN_A_GROUP:
        return _count(len(qubits), "qubit")
    label = {1: "qubit ", 2: "pair "}.get(len(qubits), "qubits ") + "-".join(map(str, qubits))
    device = layout.physical_qubits
    physical = tuple(device[q] for q in qubits) if qubits[-1] < len(device) else qubits
    return label if physical == qubits else f"{label} (device {'-'.join(map(str, physical))})"


def _listed(groups: Sequence[Qubits], layout: Layout) -> str:
    ordered = sorted(groups, key=lambda each: (len(each), each))
    return _first([_label(qubits, layout) for qubits in ordered], _GROUPS_IN_A_LIST)


def _totals(groups: Iterable[Qubits]) -> str:
    kinds = Counter({1: "qubit", 2: "pair"}.get(len(each), "larger set") for each in groups)
    return " and ".join(_count(kinds[kind], kind) for kind in sorted(kinds, reverse=True))


def _first(items: Sequence[str], most: int) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _time(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
