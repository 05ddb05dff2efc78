"""Alarms in words, for results, commands and chat messages."""

from datetime import UTC
from typing import Any

from escd_core.monitor.alarm import Alarm, Cause, Suspect
from escd_shared.layout import Layout


def title(name: str, place: str | None, is_detector: bool = False) -> str:
    """An observable in the terms of its records' layout."""
    if place is None:
        return name
    return place if is_detector and name == f"Z{place[1:]}" else f"{name} ({place})"


def on_device(alarm: Alarm, layout: Layout) -> Alarm:
    """With the device's numbers of its suspects' qubits, to be put into words."""
    known = len(layout.physical_qubits)
    suspects = [
        each.model_copy(update={"place": layout.place(each.qubits)})
        if each.place is None and max(each.qubits, default=known) < known
        else each
        for each in alarm.suspects
    ]
    return alarm.model_copy(update={"suspects": suspects})


def subject(suspect: Suspect) -> str:
    return title(suspect.observable, suspect.place, suspect.is_detector)


def percent(value: Any) -> Any:
    """Of the shots in which a detector has an event, from its value of Z or an array of them."""
    return 50 * (1 - value)


def rate(value: float) -> str:
    share = min(max(percent(value), 0), 100)
    return f"{share:.1f}%" if share >= 1 else f"{share:.2g}%"


def value(suspect: Suspect) -> str:
    return rate(suspect.estimate) if suspect.is_detector else f"{suspect.estimate:.4g}"


def finding(suspect: Suspect) -> str:
    if suspect.is_detector and not suspect.biased:
        verb = "rose" if suspect.side == "min" else "fell"
        before = "" if suspect.baseline is None else f" from {rate(suspect.baseline)}"
        return f"{subject(suspect)} {verb}{before} to {rate(suspect.estimate)}"
    side = "below its min" if suspect.side == "min" else "above its max"
    size = "" if suspect.biased else f", at about {value(suspect)}"
    return f"{subject(suspect)} seems {side}{size}"


def finding_since(suspect: Suspect) -> str:
    return f"{finding(suspect)} since about record {suspect.changepoint}"


def outcome(cause: Cause | None) -> str:
    """What has become of a tracked alarm."""
    return {None: "still firing", "recovery": "back in range"}.get(cause, f"ended by the {cause}")


def state(alarm: Alarm) -> str | None:
    """As `outcome`, with the record; None for an alarm that is not tracked."""
    if alarm.resolved_by is None:
        return "firing" if alarm.tracked else None
    how = "resolved" if alarm.resolved_by == "recovery" else outcome(alarm.resolved_by)
    return f"{how} at {alarm.resolved_record}"


def line(alarm: Alarm) -> str:
    """For a list of one monitor's alarms."""
    others = len(alarm.suspects) - 1
    more = f" (and {others} more suspect{'s' * (others > 1)})" * bool(others)
    ending = f"; {state(alarm)}" * alarm.tracked
    return f"{_head(alarm)}: {finding_since(alarm.suspects[0])}{more}{ending}"


def _head(alarm: Alarm) -> str:
    when = alarm.measured_at and f" (by {alarm.measured_at.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC)"
    return f"Alarm at record {alarm.record}{when or ''}"


def lines(alarm: Alarm, suspects: int) -> list[str]:
    """As `line`, but an alarm that is not tracked gets one for each of its first suspects."""
    if alarm.tracked:
        return [f"{line(alarm)}."]
    head = f"{_head(alarm)}; the change began near record {alarm.changepoint}."
    shown = alarm.suspects[:suspects]
    return [head, *(f"  {finding_since(s)}, with {s.share:.0%} of the evidence" for s in shown)]


def news(alarm: Alarm, *, resolution: bool) -> str:
    """That it was raised or resolved, among the events of many monitors."""
    place, first = f"{alarm.monitor} on {alarm.stream} at record", alarm.suspects[0]
    if not resolution:
        ending = f"; {state(alarm)}" * bool(alarm.resolved_by)
        text = f"ALARM {place} {alarm.record}: {finding_since(first)}{ending}"
    else:
        word, how = "RESOLVED", f"is {outcome('recovery')}"
        if alarm.resolved_by != "recovery":
            word, how = "ENDED", f"was {outcome(None)} at the {alarm.resolved_by}"
        what = f"{subject(first)} {how}; it fired at record {alarm.record}"
        text = f"{word} {place} {alarm.resolved_record}: {what}"
    return text + " (replayed)" * alarm.replayed
