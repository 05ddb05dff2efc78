"""What an alarm says."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, computed_field

from escd_core.quantities.table import Name
from escd_core.reports import wording

Cause = Literal["recovery", "reset", "edit", "deletion"]


class Row(BaseModel, Mapping[str, Any]):
    """A model that is also a mapping of its fields, so that pandas takes a list of them."""

    model_config = ConfigDict(frozen=True)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:  # type: ignore[override]
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


class Suspect(Row):
    observable: str
    side: Literal["min", "max"] = Field(description="The end of its range that it seems to cross.")
    share: float = Field(description="Its part of the evidence, from 0 to 1.")
    estimate: float = Field(description="Its mean from `changepoint` to the alarm.")
    changepoint: int = Field(description="Where it seems to have changed, as a record index.")
    qubits: list[int] = Field([], description="The stream's qubits that it acts on.")
    place: str | None = Field(None, description='Such as "circuit 1, qubit 0" or "D115".')
    is_detector: bool = Field(False, description="Then a value v is the rate (1 − v)/2 of events.")
    baseline: float | None = Field(None, description="Its value during the monitor's baseline.")
    quantity: Name | None = Field(None, description="Set if it is a limit of a probed chip.")
    unit: str | None = Field(None, description="That of its values: `s`, `Hz` or `fraction`.")
    limit: float | None = Field(None, description="The part is proved to have been past it.")
    other_limit: float | None = Field(
        None, description="Of a signed quantity. What is proved is that it was not between the two."
    )
    stderr: float | None = Field(None, description="That of `estimate`.")
    beyond_range: bool = Field(False, description="Then it is at least as bad as `estimate`.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def title(self) -> str:
        """The observable with its place."""
        return wording.title(self.observable, self.place, self.is_detector)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def finding(self) -> str:
        """The rest of a sentence that begins with `title`."""
        return wording.finding(self)


class Alarm(Row):
    """`changepoint` and `suspects` are estimates with no guarantee."""

    id: str
    monitor: str | None
    stream: str | None
    record: int = Field(description="The last record of the round that crossed the threshold.")
    log_statistic: float
    measured_at: datetime | None = Field(description="The end of that record's batch.")
    raised_at: datetime
    changepoint: int = Field(description="The first suspect's changepoint.")
    suspects: list[Suspect] = Field(description="Largest share first.")
    replayed: bool = Field(False, description="Whether it was found in history, and not live.")
    tracked: bool = Field(False, description="Whether it stays firing until it is resolved.")
    resolved_record: int | None = None
    resolved_measured_at: datetime | None = Field(None, description="The end of its batch.")
    resolved_at: datetime | None = Field(None, description="When the resolution was found.")
    resolved_by: Cause | None = Field(None, description="Evidence of recovery, or what users did.")

    @property
    def firing(self) -> bool:
        return self.tracked and self.resolved_at is None

    def resolved(
        self, record: int, cause: Cause = "recovery", measured_at: datetime | None = None
    ) -> "Alarm":
        ending = {"resolved_record": record, "resolved_at": datetime.now(UTC), "resolved_by": cause}
        return self.model_copy(update=ending | {"resolved_measured_at": measured_at})
