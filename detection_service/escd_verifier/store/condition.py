"""What a monitor's row shows of its state."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

from escd_core.monitor.monitor import Monitor
from escd_core.monitor.status import status_of
from escd_shared.text import listed_names
from escd_verifier.store.tables import Row


class Condition(NamedTuple):
    """The engine's `Status`, and how fresh it is. Older rows lack some of the fields."""

    firing: Sequence[tuple[int, str]] = ()
    learning: bool = False
    holding_off: bool = False
    resume_at: int = 0
    unsettled_until: int = 0
    unwatched: int = 0
    unwatched_names: str = ""
    measured_at: float | None = None
    """That of the last record that it read."""

    behind: bool = False
    """Whether more records were waiting then."""

    lagging: bool = True
    """Whether its stored state may be older than its cursor."""

    last_batch: Sequence[int] | None = None
    """If so, the `progress.LastBatch` at the cursor."""

    unsaved_to: int = 0
    """If that state is also older than some of its events, the record after the last of them."""

    shape: dict[str, Any] | None = None
    """That of its stream, for when no lab can be asked."""

    @classmethod
    def of(cls, row: Row) -> Self:
        return cls(**row.condition or {})

    def has_untracked_alarm(self, row: Row) -> bool:
        """Whether it has stopped at its last alarm, or restarted too lately to show health."""
        unsettled = (row.cursor or 0) < self.unsettled_until
        return row.status == "alarmed" or self.holding_off or unsettled


def columns_of(
    monitor: Monitor, measured_at: float | None, behind: bool, **unsaved: Any
) -> dict[str, Any]:
    """`unsaved` is given if its state is not stored with these."""
    fields = dict(vars(status_of(monitor)))
    findings, names = fields.pop("findings"), fields.pop("unwatched")
    condition = Condition(
        **fields,
        unwatched=len(names),
        unwatched_names=listed_names(names),
        measured_at=measured_at,
        behind=behind,
        lagging=bool(unsaved),
        shape=vars(monitor.shape),
        **unsaved,
    )
    return {
        "cursor": monitor.cursor,
        "log_statistic": monitor.log_statistic,
        "findings": findings,
        "condition": condition._asdict(),
    }


def as_time(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
