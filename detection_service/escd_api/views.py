"""The replies that are not the engine's own reports."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from escd_core.means.estimate import Estimate
from escd_core.reports import trace
from escd_core.reports.trace import WatchedObservable

Item = TypeVar("Item")
GapCause = Literal["unmeasured", "pruned", "reset", "edit", "baseline", "holdoff"]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(None, description="Pass it as `cursor` to get the next page.")
    warnings: list[str] = Field([], description="Parts of the query that seem to be mistakes.")


class MonitorSummary(BaseModel):
    name: str
    stream: str
    lab: str | None
    status: Literal["waiting", "watching", "alarmed", "failed"]
    reason: str | None = Field(description="Why it has failed, or is not watching the present.")
    cursor: int | None = Field(description="The next record; null until its lab first answers.")
    lag: int | None = Field(description="Records in the archive from the cursor on.")
    log_statistic: float = Field(description="0 before a detector's first round.")
    log_threshold: float
    alpha: float
    evidence: str = "shadow"
    statistic: str
    betting: str
    start: int | str
    on_alarm: str
    holdoff: int
    observable_count: int
    alarm_count: int
    warnings: list[str]
    created_at: datetime
    health: Literal["healthy", "learning", "firing", "holding_off", "waiting", "failed"] = Field(
        description="What a badge should show. `status` only says whether it runs."
    )
    firing: int = Field(0, description="Open alarms. A stopped or just restarted monitor has one.")
    resumes_at: int | None = Field(None, description="The end of its baseline or holdoff.")
    baseline: dict[str, bool | float | int | None] | None = None
    preset: str | None = None
    readout_corrected: bool = Field(False, description="Whether values are those before readout.")
    left_out: int = Field(0, description="Observables for which the baseline gave no range.")
    unwatched: int = Field(0, description="Observables that keep it from being healthy.")
    measured_at: datetime | None = Field(None, description="That of the last record that it read.")
    reset_after: str | None = Field(None, description="The id of its last alarm before a reset.")
    etag: str | None = Field(None, description="Send it as `If-Match` to change only this version.")


class Monitor(MonitorSummary):
    observables: list[WatchedObservable]


class Trace(trace.Trace, Page[trace.TracePoint]):
    pass


class Gap(BaseModel):
    """A stretch in which a fault would have raised no alarm."""

    id: str
    monitor: str
    stream: str
    cause: GapCause
    start: int = Field(description="Its first record.")
    stop: int = Field(description="The record after its last; `start`, if nothing was measured.")
    began_at: datetime | None = Field(description="When the record before it was measured.")
    ended_at: datetime | None = Field(description="Null until the monitor has read on past it.")

    @property
    def seconds(self) -> int | None:
        if self.began_at is None or self.ended_at is None:
            return None
        return round((self.ended_at - self.began_at).total_seconds())


class Circuit(BaseModel):
    name: str
    bits: int


class Code(BaseModel):
    detectors: int
    logicals: int = Field(description="The logical observables that follow the detectors.")
    qubits: list[int] = Field(description="The circuit's numbers.")
    coordinates: list[list[float]] = Field(description="Each qubit's, which may be none.")
    gates: list[list[int]]
    stabilizers: list[list[int]] = Field(description="The qubits that are measured for each.")


class Stream(BaseModel):
    name: str
    uuid: str
    lab: str
    qubits: int
    ensemble: Literal["local", "joint"]
    shots_per_setting: int
    first_index: int = Field(description="The oldest record kept.")
    next_index: int = Field(description="The index that the next record will get.")
    source: str
    status: Literal["open", "running", "finished", "failed", "stalled", "unreachable"]
    reason: str | None = Field(description="Why it is not healthy, or what its source is doing.")
    rate: float | None = Field(description="Records a second, as configured or else measured.")
    measured_rate: float | None = Field(
        None, description="Records a second that have come of late."
    )
    readout_flips: bool = Field(
        False, description="Whether all its records had random readout flips."
    )
    last_record_at: datetime | None
    physical_qubits: list[int] = Field([], description="The device's number for each qubit.")
    couplings: list[tuple[int, ...]] = Field([], description="Pairs of the stream's qubits.")
    circuits: list[Circuit] = Field([], description="Those that lie side by side in a record.")
    detectors: bool = Field(False, description="Whether a 1 is a detection event of a code.")
    probes: dict[str, Any] | None = Field(None, description="Set if its circuits probe a chip.")
    code: Code | None = Field(None, description="Set if it came with a code's circuit.")
    nonrandom: str | None = Field(
        None, description="Set for good once it has taken settings that were not random."
    )


class Estimates(Page[Estimate]):
    start: int
    stop: int


class Webhook(BaseModel):
    id: str
    url: str = Field(description="With any password hidden.")
    monitors: list[str] | None = Field(description="Null means all.")
    format: str
    events: list[str] = Field(["alarm"], description="`alarm`, `incident` or both.")
    status: Literal["enabled", "failing", "paused", "disabled"] = Field(
        description="`failing` while it has a `last_error`."
    )
    disabled: bool = Field(description="Set when the receiver answers 410; a test ping clears it.")
    pending: int = Field(description="Deliveries that have yet to succeed.")
    created_at: datetime
    paused_until: datetime | None = Field(
        None, description="Set while nothing is sent, since the receiver asked for a pause."
    )
    last_error: str | None = Field(
        None, description="Why its latest attempt failed, or that of a delivery still pending."
    )


class NewWebhook(Webhook):
    secret: str = Field(description="Verifies signatures. It is shown only this once.")
    warnings: list[str]


class Delivery(BaseModel):
    id: str = Field(description="The `webhook-id` header of every attempt.")
    webhook: str
    type: str
    subject: str = Field(description="The monitor or stream that the event is about.")
    status: Literal["pending", "delivered", "failed"]
    attempts: int
    queued_at: datetime
    attempted_at: datetime | None
    next_attempt_at: datetime | None
    response_status: int | None
    error: str | None
