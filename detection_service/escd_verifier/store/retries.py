"""When a delivery is tried again."""

import random
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

TIMEOUT = 15.0
"""Seconds for one whole attempt."""

SLACK_INTERVAL = 1.0
"""Slack takes one message a second."""

DIGEST_INTERVAL = 30.0
"""Seconds from the arrival of a monitor's digest to its next one."""

GIVE_UP_AFTER = 3 * 86_400.0
GIVE_UP_ATTEMPTS = 400
"""A little fewer than fit into `GIVE_UP_AFTER`. Both must be reached, since a delivery also gets
old when the clock jumps or the verifier is down."""

_LONGEST_DELAY = 600.0
_LONGEST_PAUSE = 6 * 3600.0


@dataclass(frozen=True)
class Outcome:
    status: int | None = None
    error: str | None = None
    retry_after: float = 0.0

    @property
    def delivered(self) -> bool:
        return self.status is not None and 200 <= self.status < 300

    @property
    def gone(self) -> bool:
        return self.status == 410

    def is_permanent(self, format: str) -> bool:
        """Slack answers so to a message that it will never take."""
        return format == "slack" and self.status in (400, 403, 404)

    def pause(self, retry_in: float) -> float:
        """How long the whole webhook waits, so that a backlog does not flood a failing receiver.

        `retry_in` is the backoff of the delivery that had this outcome.
        """
        if self.delivered:
            return 0.0
        if self.status == 429:
            return max(self.retry_after or retry_in, 1.0)
        failing = self.status is None or self.status >= 500
        return max(self.retry_after, 0.5 if failing else 0.0)


def delay_after(attempts: int) -> float:
    return min(1.5 ** min(attempts - 1, 30), _LONGEST_DELAY) * random.uniform(0.8, 1.2)


def parse_retry_after(header: str, date: str | None = None) -> float:
    """Seconds, from either form of the header; 0 if it makes no sense.

    A time is by the receiver's clock, so it is counted from the reply's own `date` if it has one.
    """
    try:
        if header.strip().isdecimal():
            seconds = float(header)
        else:
            sent = parsedate_to_datetime(date) if date else datetime.now(UTC)
            seconds = (parsedate_to_datetime(header) - sent).total_seconds()
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), _LONGEST_PAUSE)
