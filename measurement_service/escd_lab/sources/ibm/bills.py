"""What IBM charges for a job: in QPU seconds, in resource units, or in both."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from escd_lab.sources.ibm.errors import status_of

_MALFORMED = AttributeError, KeyError, TypeError, ValueError


@dataclass(frozen=True)
class Bill:
    """All that IBM will say about a job's cost. It may leave out either measure."""

    seconds: float | None = None
    units: float | None = None


def bill_of(job: Any, state: str) -> Bill | None:
    """None while it is pending. Never raises: a result must not wait for its bill."""
    try:
        metrics = job.metrics()
    except Exception as error:
        return Bill() if status_of(error) == 404 else None
    with suppress(*_MALFORMED):
        # `job.usage()` gives 0 for a bill that is pending, just as for a job that never ran.
        if (usage := metrics.get("usage")) and usage["status"] != "pending":
            return Bill(_seconds(usage), _amount(usage.get("value")))
        if state == "cancelled" and not metrics["timestamps"].get("running"):
            return Bill(0.0)
    return None


def _seconds(usage: dict[str, Any]) -> float | None:
    if (seconds := _amount(usage.get("qpu_charge_time_seconds"))) is not None:
        return seconds
    with suppress(*_MALFORMED):
        if details := usage["details"]:
            return _amount(sum(each["metric"]["value"] for each in details))
    return 0.0 if usage.get("value") == 0 else None


def _amount(value: Any) -> float | None:
    with suppress(*_MALFORMED):
        if 0 <= float(value) < math.inf:
            return float(value)
    return None
