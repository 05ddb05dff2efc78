"""The sentences of results, commands, chat messages and the web page."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from escd_core.quantities.table import FRACTION, QUANTITIES, SHOWN, Name, Shown, Unit
from escd_core.reports.fault import LARGEST_SIZE, Fault
from escd_shared.code import Code
from escd_shared.layout import Layout
from escd_shared.text import counted, duration, in_utc, listed, plural

if TYPE_CHECKING:
    from escd_core.reports.alarm import Alarm, Suspect
    from escd_core.reports.incident import Incident

ENDINGS = {
    "recovery": "resolved",
    "reset": "ended by the reset",
    "edit": "ended by the edit",
    "deletion": "ended by the deletion",
    "quiet": "gone quiet",
    "merger": "merged into a wider one",
}
"""What has become of an alarm or incident, by its `resolved_by`."""

GAPS = {
    "unmeasured": "nothing was measured",
    "pruned": "records were pruned before it could read them",
    "reset": "a reset passed over records",
    "edit": "an edit passed over records",
    "baseline": "it was learning its baseline",
    "holdoff": "it was holding off after an alarm",
}
"""Why a monitor did not watch a stretch, by the gap's `cause`."""

GAP_SO_FAR = "no later record has been checked"

_NAMED, _NAMED_IN_A_LABEL = 8, 4


def parts(numbers: Sequence[object], noun: str = "qubit", of: int | None = None) -> str:
    """Such as "qubit 3", "12 qubits (0, 1, …)" or, `of` a total of 12, "all 12 qubits"."""
    if len(numbers) == of and of > 1:
        return f"both {noun}s" if of == 2 else f"all {counted(of, noun)}"
    names = ", ".join(map(str, numbers[:_NAMED]))
    if len(numbers) > _NAMED:
        return f"{counted(len(numbers), noun)} ({names}, …)"
    return f"{plural(noun, len(numbers))} {names}"


def coupler(a: int, b: int) -> str:
    return f"coupler {a}-{b}"


def part(qubits: Sequence[int]) -> str:
    return coupler(*qubits) if len(qubits) == 2 else parts(qubits)


def gauge(quantity: Name, qubits: Sequence[int]) -> str:
    """The name of a limit, such as "T1 of qubit 41"."""
    return f"{QUANTITIES[quantity].title} of {part(qubits)}"


def parity(basis: str, circuit: str | None) -> str:
    """The name of the product over all of a circuit's qubits."""
    return f"parity {basis} of {circuit}" if circuit else f"parity {basis}"


def rows(code: Code) -> list[str]:
    """The names of a code's stabilizers and logical observables."""
    names = [f"stabilizer of {parts(own)}" if own else "stabilizer" for own in code.stabilizers]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name} from D{columns[0]}"
        for name, columns in zip(names, code.columns, strict=False)
    ] + [f"L{number}" for number in range(code.logicals)]


def fault_place(fault: Fault, code: Code) -> str:
    """Such as "qubit 26 at (5, 5)". Where no part fits, it names what has moved."""
    if fault.is_wide:
        return "the whole chip"
    if fault.parts:
        return ", or ".join(_code_part(each, code) for each in fault.parts)
    names = rows(code)
    return listed([names[row] for row in fault.rows], _NAMED_IN_A_LABEL) or "the code"


def fault_finding(fault: Fault, code: Code, since: int, rose: bool = True) -> str:
    """Such as "about 2% more error a round, from shot 50,000; 4 stabilizers rose"."""
    more, moved = ("more", "rose") if rose else ("less", "fell")
    what = f"{'more' if rose else 'fewer'} events that no one part explains"
    if fault.parts:
        size, step = min(fault.size, LARGEST_SIZE), max(fault.stderr * 2, fault.size / 10)
        how = "about" if size < LARGEST_SIZE else "at least"
        what = f"{how} {_number(FRACTION, size, min(step, size))}% {more} error a round"
    count = sum(row < len(code.stabilizers) for row in fault.rows)
    rest = f"; {counted(count, 'stabilizer')} {moved}" if count and not fault.is_wide else ""
    return f"{f'{more} error on most parts' if fault.is_wide else what}, from shot {since:,}{rest}"


def _code_part(qubits: Sequence[int], code: Code) -> str:
    places = [code.coordinates[code.qubits.index(qubit)] for qubit in qubits]
    at = " and ".join(f"({', '.join(f'{x:zg}' for x in each)})" for each in places)
    name = f"gate {qubits[0]}-{qubits[1]}" if qubits[1:] else parts(qubits)
    return f"{name} at {at}" if all(places) else name


def place(columns: Sequence[int], layout: Layout, of: int | None = None) -> str:
    """Columns of a record as the user knows them, such as "circuit 1, qubit 0" or "D115"."""
    noun = "detector" if layout.detectors else "bit" if layout.circuits else "qubit"
    if len(columns) == of and of > 1:
        return parts(columns, noun, of)
    by_circuit = defaultdict(list)
    for circuit, qubit in map(layout.locate, columns):
        by_circuit[circuit].append(qubit)
    if layout.circuits and len(by_circuit) > 2:
        return f"{len(by_circuit)} circuits"
    if layout.circuits:
        return "; ".join(f"circuit {name}, {parts(own)}" for name, own in by_circuit.items())
    if layout.detectors:
        first = layout.first_logical
        names = [f"L{each - first}" if 0 < first <= each else f"D{each}" for each in columns]
        return parts(names, noun) if len(names) > _NAMED else ", ".join(names)
    numbers = by_circuit[None]
    return parts(numbers, "qubit" if numbers == list(columns) else "device qubit")


def label(columns: Sequence[int], layout: Layout) -> str | None:
    """An observable's `place`. None if the columns' own numbers say it all, or it has many."""
    if not layout.circuits:
        device = layout.physical_qubits
        moved = device and any(device[column] != column for column in columns)
        if len(columns) > _NAMED_IN_A_LABEL or not (moved or layout.detectors):
            return None
    return place(columns, layout) or None


def title(name: str, label: str | None, is_detector: bool = False) -> str:
    """An observable in the terms of its records' layout."""
    if label is None:
        return name
    return label if is_detector and _is_own_name(name, label) else f"{name} ({label})"


def _is_own_name(name: str, label: str) -> bool:
    """Whether a detector or logical observable is called by its place, as in Z7."""
    return name in (label, f"Z{label[1:]}") or (label[0] == "L" and name[1:].isdecimal())


def rounded(value: float, step: float) -> str:
    """To the first digit of `step`, or to a whole number."""
    decimals = min(max(-math.floor(math.log10(step)), 0), 6) if step > 0 else 0
    return f"{value:z.{decimals}f}"


def with_error(value: float, error: float) -> str:
    """Both to the error's first digit, or to its second after a 1."""
    if 0 < error < 1e-5 and abs(value) < 1e-2:
        power = 3 * math.floor(math.log10(max(abs(value), error)) / 3)
        return f"({with_error(value / 10**power, error / 10**power)})e{power}"
    step = error / 2 or 1e-3
    return f"{rounded(value, step)} ± {rounded(error, step)}"


def percent(value: Any) -> Any:
    """Of the shots in which a detector has an event, from its value of Z or an array of them."""
    return 50 * (1 - value)


def amount(quantity: Shown, value: float) -> str:
    """Such as "75 µs"."""
    unit = SHOWN[quantity].unit.suiting(value)
    return _number(unit, value, value / 30) + unit.symbol


def reading(unit: Unit, value: float, stderr: float | None, beyond_range: bool, symbol: str) -> str:
    """Such as "50 ± 4 µs" or "at least 1420 kHz"."""
    if not beyond_range:
        return with_error(unit.scale * value, unit.scale * (stderr or 0)) + symbol
    size = _number(unit, abs(value), value / 30) + symbol
    return (
        f"at most {size}" if unit.name == "s" else f"at least {size}{' below zero' * (value < 0)}"
    )


def misfit(parts: Sequence[str]) -> str:
    return (
        f"the results of {listed(parts, _NAMED)} do not fit the probes' circuits, as with a wrong "
        "order of bits or circuits, or a wrong gate"
    )


def crossing(suspect: "Suspect", parts: int | None) -> str:
    """What a limit's incident says. Of several `parts`, the suspect has their medians."""
    assert suspect.quantity is not None
    assert suspect.limit is not None
    own = QUANTITIES[suspect.quantity]
    if parts is None:
        return f"{own.title} {suspect.finding}"
    where = counted(parts, "coupler" if own.of_couplers else "qubit")
    unit = own.unit.suiting(suspect.limit)
    sizes = _usually_and_now(suspect, unit, suspect.limit / 30, unit.symbol)
    return f"{own.title} is past its limit on {where} (their median: {sizes})"


def finding(suspect: "Suspect") -> str:
    """To follow its title: such as "seems below its min, at about 0.31"."""
    if suspect.quantity:
        return _past_its_limit(suspect, suspect.quantity)
    if suspect.is_detector:
        verb = "rose" if suspect.side == "min" else "fell"
        before = "" if suspect.baseline is None else f" from {_rate(suspect.baseline)}"
        return f"{verb}{before} to {_rate(suspect.estimate)}"
    side = "below its min" if suspect.side == "min" else "above its max"
    return f"seems {side}, at about {suspect.estimate:.4g}"


def symptom(suspect: "Suspect") -> str:
    return f"{suspect.title} {suspect.finding}"


def on_device(alarm: "Alarm", layout: Layout) -> "Alarm":
    """With the device's numbers of its suspects' qubits, to be put into words."""
    known = len(layout.physical_qubits)
    suspects = [
        each.model_copy(update={"place": label(each.qubits, layout)})
        if not (each.place or each.quantity) and max(each.qubits, default=known) < known
        else each
        for each in alarm.suspects
    ]
    return alarm.model_copy(update={"suspects": suspects})


def alarm_state(alarm: "Alarm") -> str | None:
    """None for one that is not tracked."""
    if alarm.resolved_by is None:
        return "firing" if alarm.tracked else None
    return f"{ENDINGS[alarm.resolved_by]} at {alarm.resolved_record}"


def alarm_line(alarm: "Alarm") -> str:
    """For a list of one monitor's alarms."""
    line = f"{_head(alarm)}: {_symptom_since(alarm.suspects[0])}"
    if others := len(alarm.suspects) - 1:
        line += f" (and {counted(others, 'more suspect')})"
    return f"{line}; {alarm_state(alarm)}" if alarm.tracked else line


def alarm_lines(alarm: "Alarm", suspects: int) -> list[str]:
    """As `alarm_line`, but one that is not tracked gets a line for each of its first suspects."""
    if alarm.tracked:
        return [f"{alarm_line(alarm)}."]
    head = f"{_head(alarm)}; the change began near record {alarm.changepoint}."
    shown = alarm.suspects[:suspects]
    return [head, *(f"  {_symptom_since(s)}, with {s.share:.0%} of the evidence" for s in shown)]


def alarm_news(kind: str, alarm: "Alarm") -> str:
    """That it was raised or resolved, among the events of many monitors."""
    where, first = f"{alarm.monitor} on {alarm.stream} at record", alarm.suspects[0]
    if kind == "alarm.raised":
        text = f"ALARM {where} {alarm.record}: {_symptom_since(first)}"
        if alarm.resolved_by:
            text += f"; {alarm_state(alarm)}"
    else:
        word, how = "RESOLVED", "is back in range"
        if alarm.resolved_by != "recovery":
            word, how = "ENDED", f"was still firing at the {alarm.resolved_by}"
        what = f"{first.title} {how}; it fired at record {alarm.record}"
        text = f"{word} {where} {alarm.resolved_record}: {what}"
    return f"{text} (replayed)" if alarm.replayed else text


def outcome(incident: "Incident") -> str:
    return ENDINGS[incident.resolved_by] if incident.resolved_by else "open"


def lasted(incident: "Incident", now: datetime | None = None) -> str | None:
    """From its changepoint until it was resolved, or until `now`."""
    start = incident.changepoint_measured_at or incident.measured_at
    end = now if incident.firing else incident.resolved_measured_at
    if start is None or end is None:
        return None
    return duration(max(round((end - start).total_seconds()), 0))


def incident_line(incident: "Incident") -> str:
    """For a list of one monitor's incidents."""
    alarms = counted(incident.alarm_count, "alarm")
    ending = "" if incident.firing else f" at {incident.resolved_record}"
    is_dated = f"from shot {incident.changepoint:,}" in incident.summary
    since = "" if is_dated else f"since about record {incident.changepoint}; "
    return (
        f"Incident at record {incident.record}, on {incident.summary} "
        f"({since}{alarms}; {outcome(incident)}{ending})"
    )


def incident_news(kind: str, incident: "Incident") -> str:
    """That it has opened, changed or been resolved, among the events of many monitors."""
    word = kind.removeprefix("incident.").upper()
    text = f"{word} {incident.monitor} on {incident.stream}, {incident.summary}"
    if not incident.firing:
        text += f"; {outcome(incident)}"
    if length := lasted(incident):
        text += f" after {length}"
    return f"{text} (replayed)" if incident.replayed else text


def _past_its_limit(suspect: "Suspect", quantity: Name) -> str:
    """Such as "is below 75 µs (usually 150, now 50 ± 4)". What is in brackets is estimated."""
    assert suspect.limit is not None
    if suspect.other_limit is None:
        unit, step = QUANTITIES[quantity].unit.suiting(suspect.limit), suspect.limit / 30
        proved = (
            f"{'below' if suspect.side == 'min' else 'above'} {amount(quantity, suspect.limit)}"
        )
    else:
        low, high = sorted((suspect.limit, suspect.other_limit))
        unit, step = QUANTITIES[quantity].unit.suiting(high - low), (high - low) / 60
        proved = f"outside {_number(unit, low, step)} to {_number(unit, high, step)}{unit.symbol}"
    return f"is {proved} ({_usually_and_now(suspect, unit, step, '')})"


def _usually_and_now(suspect: "Suspect", unit: Unit, step: float, symbol: str) -> str:
    now = f"now {reading(unit, suspect.estimate, suspect.stderr, suspect.beyond_range, symbol)}"
    if (usual := suspect.baseline) is None:
        return now
    return f"usually {_number(unit, usual, max(abs(step), abs(usual) / 30))}, {now}"


def _number(unit: Unit, value: float, step: float) -> str:
    text = rounded(unit.scale * value, unit.scale * abs(step))
    return text.rstrip("0").rstrip(".") if "." in text else text


def _rate(value: float) -> str:
    share = min(max(percent(value), 0), 100)
    return f"{share:.1f}%" if share >= 1 else f"{share:.2g}%"


def _symptom_since(suspect: "Suspect") -> str:
    return f"{symptom(suspect)} since about record {suspect.changepoint}"


def _head(alarm: "Alarm") -> str:
    when = f" (by {in_utc(alarm.measured_at)})" if alarm.measured_at else ""
    return f"Alarm at record {alarm.record}{when}"
