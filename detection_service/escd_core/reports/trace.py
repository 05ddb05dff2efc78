"""A monitor's observables and trace as users get them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field


class WatchedObservable(BaseModel):
    name: str
    form: str
    min: float | None
    max: float | None
    weight: float
    qubits: list[int] = Field([], description="Those that it acts on.")
    place: str | None = Field(None, description='Such as "circuit 1, qubit 0", if that says more.')
    is_detector: bool = Field(False, description="Then a value v is the rate (1 − v)/2 of events.")
    lowest: float | None = Field(None, description="No state's value is below this.")
    highest: float | None = None
    quantity: str | None = Field(None, description="Set if it is a limit of a probed chip.")
    unit: str | None = Field(None, description="Then that of its values: `s`, `Hz` or `fraction`.")
    tolerance: float | None = Field(None, description="If set, `min` and `max` are learned.")
    factor: float | None = Field(None, description="Likewise.")
    learning: bool = Field(False, description="Whether its range may still tighten.")
    baseline: float | None = Field(None, description="Its value during the baseline.")
    value: float | None = Field(None, description="Its mean over about the last 10,000 records.")
    firing: Literal["min", "max"] | None = Field(None, description="The side with an open alarm.")

    def clipped(self, mean: float) -> float:
        if self.lowest is None or self.highest is None:
            return mean
        return min(max(mean, self.lowest), self.highest)


class TracePoint(BaseModel):
    """The `rounds` rounds that end at `record`."""

    record: int
    rounds: int
    measured_at: datetime | None
    log_statistic: float = Field(description="At `record`; the highest of them, if points merged.")
    estimates: dict[str, float] = Field(
        description="Each observable's matched mean over these rounds, kept within its spectrum. "
        "One that has not been measured yet is left out."
    )
    unclipped: dict[str, float] = Field(
        {}, description="The means that lay outside the spectrum. Use them to average points."
    )


class Trace(BaseModel):
    items: list[TracePoint]
    log_threshold: float
    observables: list[WatchedObservable] = Field(description="Those that the points show.")
