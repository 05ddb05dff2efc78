"""What an incident says."""

from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from escd_core.quantities.table import Cause
from escd_core.reports import alarm

Scope = Literal["qubit", "coupler", "region", "chip"]
Ending = Literal[alarm.Cause, "quiet", "merger"]


class Incident(BaseModel):
    """One fault. Its `alarms` carry the guarantee. How they are grouped, and its size, do not."""

    model_config = ConfigDict(frozen=True)

    id: str
    monitor: str | None
    stream: str | None
    summary: str = Field(
        description='Such as "qubit 41: T1 is below 75 µs (usually 150, now 50 ± 4)".'
    )
    scope: Scope
    qubits: list[int] = Field(description="The device's numbers, sorted.")
    qubit_count: int = Field(
        default_factory=lambda fields: len(fields["qubits"]),
        description="More than `qubits` lists, if that was cut short.",
    )
    other_parts: list[list[int]] = Field(
        [], description="Of a code: the qubits or gates that the data cannot tell from `qubits`."
    )
    cause: Literal[Cause, "unknown"]
    limit: float | None = Field(None, description="What its alarm proves to have been crossed.")
    before: float | None = Field(None, description="The usual value, if that is known.")
    after: float | None = Field(None, description="Of a code: the error gained in each round.")
    beyond_range: bool = Field(False, description="Then it is at least as bad as `after`.")
    stderr: float | None = Field(None, description="That of `after`.")
    unit: str | None = Field(None, description="`s`, `Hz` or `fraction`.")
    alarms: list[str] = Field(description="Their ids, oldest first.")
    alarm_count: int = Field(description="More than `alarms` lists, if that was cut short.")
    changepoint: int = Field(description="Where the fault seems to begin.")
    changepoint_measured_at: datetime | None = None
    record: int = Field(description="That of its first alarm.")
    measured_at: datetime | None = None
    opened_at: datetime
    replayed: bool = Field(False, description="Whether it was found in history, and not live.")
    resolved_record: int | None = None
    resolved_measured_at: datetime | None = None
    resolved_at: datetime | None = None
    resolved_by: Ending | None = Field(
        None, description="`quiet`: a restarting monitor stopped alarming, which proves nothing."
    )
    merged_into: str | None = Field(None, description="The incident that took over its alarms.")

    @property
    def firing(self) -> bool:
        return self.resolved_by is None

    def following(self, earlier: "Incident") -> "Incident":
        """With what only the first report of it knew."""
        kept = ["changepoint_measured_at", "measured_at", "opened_at", "replayed"]
        if self.cause == earlier.cause != "unknown" and earlier.unit and not self.unit:
            # An earlier release named it, from counts that are no longer kept.
            kept += ["summary", "before", "after", "stderr", "unit"]
        return self.model_copy(update={name: getattr(earlier, name) for name in kept})

    def resolved(self, record: int, by: Ending, measured_at: datetime | None) -> "Incident":
        ending = {"resolved_record": record, "resolved_at": datetime.now(UTC), "resolved_by": by}
        return self.model_copy(update=ending | {"resolved_measured_at": measured_at})
