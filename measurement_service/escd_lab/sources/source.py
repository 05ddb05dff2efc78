"""What every source has: the common keys of lab.toml, and the interface that the lab runs."""

from typing import Annotated, Protocol

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
)

from escd_lab.sources.feed import Feed
from escd_lab.sources.status import Status
from escd_lab.sources.workers import Workers
from escd_shared.ensembles import EnsembleName
from escd_shared.errors import InputError
from escd_shared.names import checked_stream_name
from escd_shared.records import MAX_SHOTS_PER_SETTING, Shape

Count = Annotated[int, Field(ge=1, le=10**18)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]

ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


class Table(BaseModel):
    """A table of lab.toml."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_boolean_for_a_number(cls, value: object, info: ValidationInfo) -> object:
        """A count may be written 1e6 or "1000", but `seed = false` must not mean the seed 0."""
        if (
            isinstance(value, bool)
            and cls.model_fields[str(info.field_name)].annotation is not bool
        ):
            raise InputError("true and false mean nothing here; give a value or remove the key")
        return value


class CircuitTable(Table):
    circuit: str | None = None
    qasm: str | None = None


class StreamTable(CircuitTable):
    name: Annotated[str, AfterValidator(checked_stream_name)]
    ensemble: Annotated[EnsembleName, ANY_CASE] = "local"
    shots_per_setting: int = Field(default=1, ge=1, le=MAX_SHOTS_PER_SETTING)
    seed: int | None = None
    stall_after: Seconds | None = None

    def whole_rounds(self, records: int, field: str) -> int:
        rounds, rest = divmod(records, self.shots_per_setting)
        if rest:
            raise InputError(
                f"use a multiple of shots_per_setting ({self.shots_per_setting}), not {records}",
                field,
            )
        return rounds


class Source(Protocol):
    kind: str
    name: str
    shape: Shape
    status: Status

    def preview(self) -> list[str]:
        """Lines that tell a dry run's user what `run` would do."""

    async def run(self, feed: Feed, workers: Workers) -> str:
        """Extend the stream from where the archive ends; return why there is nothing left to do."""
