"""The text that tells a chat channel what became of one monitor's incidents."""

from collections.abc import Sequence
from datetime import UTC, datetime
from urllib.parse import quote

from escd_core.reports import wording
from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.text import in_utc, listed, one_line
from escd_verifier.store.digests import Contents

# These keep a message short, however much it tells of.
_LINES, _LINE_LENGTH, _PLACES = 8, 160, 5


def write_digest(public_url: str, contents: Contents) -> str:
    incidents = {each.id: each for _, each in contents.entries if isinstance(each, Incident)}
    opened = {each.id for kind, each in contents.entries if kind == "incident.opened"}
    shown = [each for each in incidents.values() if not (each.merged_into and each.id in opened)]
    alarms = [
        wording.alarm_news(kind, each) for kind, each in contents.entries if isinstance(each, Alarm)
    ]
    lines = [f"escd: {contents.name} on {contents.entries[-1].subject.stream}"]
    shown.sort(key=lambda each: not each.firing)
    lines += _listed([_line(each, each.id in opened) for each in shown], "incidents")
    lines += _listed(alarms, "events of alarms")
    if any(each.replayed for each in shown):
        lines.append("Those marked * are from a replay of earlier records.")
    lines.append(f"At {in_utc(datetime.now(UTC))}, {_present(contents)}.")
    if contents.monitor:
        lines.append(f"{public_url}/#monitor={quote(contents.name, safe='')}")
    return "\n".join(map(one_line, lines))


def _line(incident: Incident, is_new: bool) -> str:
    heading, start = "New" if is_new else "Update", incident.changepoint_measured_at
    when = f"since about {in_utc(start) if start else f'record {incident.changepoint}'}"
    if not incident.firing:
        outcome, lasted = wording.outcome(incident), wording.lasted(incident)
        heading = f"New, and {outcome}" if is_new else outcome.capitalize()
        when = f"after {lasted}" if lasted else f"at record {incident.resolved_record}"
    return f"{heading}{'*' if incident.replayed else ''} ({when}): {incident.summary}"


def _listed(lines: Sequence[str], noun: str) -> list[str]:
    cut = [f"{e[:_LINE_LENGTH]}…" if len(e) > _LINE_LENGTH else e for e in lines[:_LINES]]
    if len(lines) > _LINES:
        cut.append(f"and {len(lines) - _LINES:,} more {noun}")
    return [f"• {each}" for each in cut]


def _present(contents: Contents) -> str:
    monitor, count = contents.monitor, len(contents.open)
    if monitor is None:
        return "the monitor no longer exists"
    if monitor.status in ("alarmed", "failed"):
        how = "stopped" if monitor.status == "alarmed" else "failed"
        return f"the monitor has {how}, and watches nothing until it is reset"
    if monitor.options["on_alarm"] != "track":
        return "the monitor goes on. It does not report recoveries"
    record = "" if monitor.cursor is None else f" (record {monitor.cursor})"
    if not count:
        return f"no incident is open{record}"
    places = [each.summary.partition(":")[0] for each in contents.open]
    subject = "1 incident is" if count == 1 else f"{count:,} incidents are"
    return f"{subject} open{record}, on {listed(places, _PLACES, '; ')}"
