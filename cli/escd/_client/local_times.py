"""Times with no zone are the user's own. A verifier would take them for UTC."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime
from typing import Any

_TIMES = "start", "stop", "since", "until", "active_since"
_HOLDERS = "baseline", "readout"


def with_zone(value: Any) -> Any:
    """A date, a time or its ISO text as a time in the local zone, if it has none. Else as it is."""
    text = value.isoformat() if isinstance(value, date) else value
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
