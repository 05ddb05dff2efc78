"""Times as users give them: with no zone, which a verifier would take for UTC, or as "12h" ago."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

_TIMES = "start", "stop", "since", "until", "active_since"
_HOLDERS = "baseline", "readout"
_AGO = re.compile(r"(\d{1,4}(?:\.\d+)?) ?(s|m|min|h|d|w)")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


def ago(value: Any) -> timedelta | None:
    found = _AGO.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    return timedelta(seconds=float(found[1]) * _SECONDS[found[2]]) if found else None


def with_zone(value: Any) -> Any:
    """Such a time, in the local zone. Anything else stays as it is."""
    text = value.isoformat() if isinstance(value, date) else value
    if (length := ago(text)) is not None:
        return datetime.now().astimezone() - length
    if isinstance(text, str) and not text.isdecimal():
        with suppress(ValueError, OverflowError, OSError):
            if (moment := datetime.fromisoformat(text)).tzinfo is None:
                return moment.astimezone()
    return value


def with_zones(fields: Any, convert: Callable[[Any], Any] = with_zone) -> Any:
    """The same for the times in a monitor, a request's body or a query."""
    if not isinstance(fields, Mapping):
        return fields
    times = {key: convert(fields[key]) for key in _TIMES if key in fields}
    return {**fields, **times} | {
        k: with_zones(fields[k], convert) for k in _HOLDERS if k in fields
    }
