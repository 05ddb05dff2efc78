"""What webhooks are told."""

import html
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.text import one_line

DIGEST = "alarm.digest"

_NAMES_IN_A_BODY, _ALARMS_IN_A_BODY, _QUBITS_IN_A_BODY = 15, 100, 1024
"""They keep a body under the 20 kB that Standard Webhooks asks for."""


@dataclass(frozen=True)
class Event:
    type: str
    subject: str
    """The monitor or stream that it is about."""

    data: dict[str, Any]
    text: str | None
    """For Slack-style webhooks. That of an alarm or incident has none: it goes into a digest."""

    monitors: frozenset[str]
    """A webhook that lists monitors hears of it if it lists one of these."""

    timestamp: datetime = field(default_factory=lambda: datetime.now(UTC))

    def body(self, format: str) -> str:
        if format == "slack":
            text = self.text or ""
            if self.type != DIGEST:  # whose writer does this to each of its lines
                text = one_line(text)
            # Escaping keeps a name such as <!channel> from becoming a mention or a link.
            text = html.escape(text, quote=False)
            content: dict[str, Any] = {"text": text, "mrkdwn": False}
        else:
            timestamp = self.timestamp.isoformat().replace("+00:00", "Z")
            content = {"type": self.type, "timestamp": timestamp, "data": self.data}
        return json.dumps(content, ensure_ascii=False)


def alarm_raised(alarm: Alarm) -> Event:
    name, data = alarm.monitor or "", alarm.model_dump(mode="json")
    return Event("alarm.raised", name, data, None, frozenset([name]), alarm.raised_at)


def alarm_resolved(alarm: Alarm) -> Event:
    name, data = alarm.monitor or "", alarm.model_dump(mode="json")
    return Event("alarm.resolved", name, data, None, frozenset([name]))


def incident(kind: str, subject: Incident) -> Event:
    name, data = subject.monitor or "", subject.model_dump(mode="json")
    data["alarms"] = subject.alarms[:_ALARMS_IN_A_BODY]
    data["qubits"] = subject.qubits[:_QUBITS_IN_A_BODY]
    return Event(f"incident.{kind}", name, data, None, frozenset([name]))


def digest(name: str, text: str) -> Event:
    return Event(DIGEST, name, {}, text, frozenset([name]))


def monitor_failed(name: str, stream: str, cursor: int | None, reason: str) -> Event:
    data = {"monitor": name, "stream": stream, "cursor": cursor, "reason": reason}
    text = f"escd: the monitor {name} on {stream} has failed and is not watching: {reason}"
    return Event("monitor.failed", name, data, text, frozenset([name]))


def monitor_missed(name: str, stream: str, start: int, stop: int) -> Event:
    data = {"monitor": name, "stream": stream, "start": start, "stop": stop}
    text = (
        f"escd: the monitor {name} on {stream} missed the records from {start} up to {stop}, which "
        "were pruned before it could read them. It is watching again."
    )
    return Event("monitor.missed", name, data, text, frozenset([name]))


def stream_changed(name: str, next_index: int, monitors: Iterable[str], stall: str | None) -> Event:
    """`stall` is why the stream has stalled, or None if it has resumed."""
    affected = frozenset(monitors)
    data = {
        "stream": name,
        "next_index": next_index,
        "monitors": sorted(affected)[:_NAMES_IN_A_BODY],
        "reason": stall,
    }
    if stall is None:
        return Event(
            "stream.resumed", name, data, f"escd: the stream {name} has resumed.", affected
        )
    text = f"escd: the stream {name} has stalled, so nothing on it is being watched: {stall}"
    return Event("stream.stalled", name, data, text, affected)


def ping(webhook_id: str) -> Event:
    text = "escd: this webhook works."
    return Event("webhook.test", webhook_id, {"webhook": webhook_id}, text, frozenset())
