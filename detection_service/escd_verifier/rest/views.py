"""What the API answers with. The Python client parses replies into the same models."""

import math
from datetime import datetime
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from escd_verifier.estimation.estimate import Estimate

if TYPE_CHECKING:
    from escd_verifier.detection.trace import Point

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(None, description="Pass it as `cursor` to get the next page.")
    warnings: list[str] = Field([], description="Parts of the query that seem to be mistakes.")


class WatchedObservable(BaseModel):
    name: str
    form: str
    min: float | None
    max: float | None
    weight: float
    qubits: list[int] = Field([], description="Those that it acts on.")
    lowest: float | None = Field(None, description="No state's value is below this.")
    highest: float | None = None
    tolerance: float | None = Field(None, description="If set, `min` and `max` are learned.")
    baseline: float | None = Field(None, description="Its value during the baseline.")
    value: float | None = Field(None, description="Its mean over about the last 10,000 records.")
    firing: Literal["min", "max"] | None = Field(None, description="The side with an open alarm.")

    def clipped(self, mean: float) -> float:
        if self.lowest is None or self.highest is None:
            return mean
        return min(max(mean, self.lowest), self.highest)


class MonitorSummary(BaseModel):
    name: str
    stream: str
    lab: str | None
    status: Literal["waiting", "watching", "alarmed", "failed"]
    reason: str | None = Field(description="Why it is waiting or has failed.")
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
        "healthy", description="What a badge should show. `status` only says whether it runs."
    )
    firing: int = Field(0, description="Open alarms. A stopped or just restarted monitor has one.")
    resumes_at: int | None = Field(None, description="The end of its baseline or holdoff.")
    baseline: dict[str, float | int | None] | None = None
    readout_corrected: bool = Field(False, description="Whether values are those before readout.")
    left_out: int = Field(0, description="Observables for which the baseline gave no range.")


class Monitor(MonitorSummary):
    observables: list[WatchedObservable]


class TracePoint(BaseModel):
    """The `rounds` rounds that end at `record`."""

    record: int
    rounds: int
    measured_at: datetime
    log_statistic: float = Field(description="At `record`; the highest of them, if points merged.")
    estimates: dict[str, float] = Field(
        description="Each observable's matched mean over these rounds, kept within its spectrum. "
        "One that has not been measured yet is left out."
    )
    unclipped: dict[str, float] = Field(
        {}, description="The means that lay outside the spectrum. Use them to average points."
    )


def point_fields(point: "Point", observables: list[WatchedObservable]) -> dict[str, Any]:
    estimates, unclipped = {}, {}
    for each, mean in zip(observables, point.means.tolist(), strict=True):
        if not math.isnan(mean):
            estimates[each.name] = each.clipped(mean)
            if estimates[each.name] != mean:
                unclipped[each.name] = mean
    return vars(point) | {"estimates": estimates, "unclipped": unclipped}


class Trace(Page[TracePoint]):
    log_threshold: float
    observables: list[WatchedObservable] = Field(description="Those that the points show.")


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
    disabled: bool = Field(description="Set when the receiver answers 410; a test ping clears it.")
    pending: int = Field(description="Deliveries that have yet to succeed.")
    created_at: datetime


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
