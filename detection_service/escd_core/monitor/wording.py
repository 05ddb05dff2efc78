"""Alarms in words, for results, commands and chat messages."""

from escd_core.monitor.alarm import Alarm, Cause, Suspect


def finding(suspect: Suspect) -> str:
    side = "below its min" if suspect.side == "min" else "above its max"
    return f"{suspect.observable} seems {side}, at about {suspect.estimate:.4g}"


def finding_since(suspect: Suspect) -> str:
    return f"{finding(suspect)} since about record {suspect.changepoint}"


def direction(suspect: Suspect) -> str:
    return "too low" if suspect.side == "min" else "too high"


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
    return f"Alarm at record {alarm.record}: {finding_since(alarm.suspects[0])}{more}{ending}"


def lines(alarm: Alarm, suspects: int) -> list[str]:
    """As `line`, but an alarm that is not tracked gets one for each of its first suspects."""
    if alarm.tracked:
        return [f"{line(alarm)}."]
    head = f"Alarm at record {alarm.record}; the change began near record {alarm.changepoint}."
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
        what = f"{first.observable} {how}; it fired at record {alarm.record}"
        text = f"{word} {place} {alarm.resolved_record}: {what}"
    return text + " (replayed)" * alarm.replayed
