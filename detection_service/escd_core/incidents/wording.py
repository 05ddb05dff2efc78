"""Incidents in words, for results, commands and chat messages."""

import math
from collections.abc import Sequence
from datetime import datetime

from escd_core.incidents.incident import Incident, Quantity, Scope

NAMES: dict[Quantity, str] = {
    "readout": "readout error",
    "t1": "T1",
    "dephasing": "Tφ",
    "detuning": "detuning",
    "rotation": "over-rotation",
    "cz": "CZ error",
    "zz": "ZZ",
}

_PERCENT, _MICROSECONDS, _KILOHERTZ = (100, "%"), (1e6, " µs"), (1e-3, " kHz")
SCALES: dict[Quantity, tuple[float, str]] = {
    "readout": _PERCENT,
    "t1": _MICROSECONDS,
    "dephasing": _MICROSECONDS,
    "detuning": _KILOHERTZ,
    "rotation": _PERCENT,
    "cz": _PERCENT,
    "zz": _KILOHERTZ,
}

_SIGNED = ("detuning", "rotation", "zz")
_QUBITS_NAMED = 8


def place(scope: Scope, qubits: Sequence[int], detectors: bool = False) -> str:
    noun = "detector" if detectors else "qubit"
    if scope == "chip":
        return f"all {len(qubits)} {noun}s"
    if scope == "coupler" and not detectors:
        return f"coupler {qubits[0]}-{qubits[1]}"
    more = f" and {len(qubits) - _QUBITS_NAMED} more" * (len(qubits) > _QUBITS_NAMED)
    return f"{noun}{'s' * (len(qubits) > 1)} {', '.join(map(str, qubits[:_QUBITS_NAMED]))}{more}"


def change(quantity: Quantity, before: float | None, after: float | None) -> str:
    """Such as "T1 fell from 150 to 50 µs"."""
    name, (scale, unit) = NAMES[quantity], SCALES[quantity]
    if after is None:
        return f"{name} is now too large to measure"
    verb = "rose" if before is not None and after > before else "fell"
    verb = "moved" if quantity in _SIGNED else verb
    if before is None:
        return f"{name} {verb} to {rounded(scale * after, scale * after / 10)}{unit}"
    sizes = abs(before), abs(after)
    least = scale * (max(sizes) if quantity in _SIGNED else max(min(sizes), max(sizes) / 10))
    step = min(least, scale * abs(after - before)) / 10
    old, new = (rounded(scale * each, step) for each in (before, after))
    return f"{name} {verb} from {old} to {new}{unit}"


def rounded(value: float, step: float) -> str:
    """To the first digit of `step`, or to a whole number."""
    decimals = min(max(-math.floor(math.log10(step)), 0), 6) if step > 0 else 0
    return f"{value:z.{decimals}f}"


def outcome(incident: Incident) -> str:
    if incident.resolved_by is None:
        return "open"
    words = {"recovery": "resolved", "quiet": "gone quiet", "merger": "merged into a wider one"}
    return words.get(incident.resolved_by, f"ended by the {incident.resolved_by}")


def duration(incident: Incident, now: datetime | None = None) -> str | None:
    """From its changepoint until it was resolved, or until `now`."""
    start = incident.changepoint_measured_at or incident.measured_at
    end = now if incident.firing else incident.resolved_measured_at
    if start is None or end is None:
        return None
    minutes, seconds = divmod(max(round((end - start).total_seconds()), 0), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


def line(incident: Incident) -> str:
    """For a list of one monitor's incidents."""
    alarms = f"{incident.alarm_count} alarm{'s' * (incident.alarm_count > 1)}"
    ending = "" if incident.firing else f" at {incident.resolved_record}"
    return (
        f"Incident at record {incident.record}, on {incident.summary} "
        f"(since about record {incident.changepoint}; {alarms}; {outcome(incident)}{ending})"
    )


def news(kind: str, incident: Incident) -> str:
    """That it has opened, changed or been resolved, among the events of many monitors."""
    word, ending = kind.removeprefix("incident.").upper(), ""
    if not incident.firing:
        lasted = duration(incident)
        ending = f"; {outcome(incident)}" + f" after {lasted}" * bool(lasted)
    text = f"{word} {incident.monitor} on {incident.stream}, {incident.summary}{ending}"
    return text + " (replayed)" * incident.replayed
