"""The keys of lab.toml that all kinds of source have."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from escd_shared.ensembles import EnsembleName
from escd_shared.errors import InputError
from escd_shared.layout import Layout, checked_physical_qubits
from escd_shared.names import checked_stream_name
from escd_shared.probes import Probes
from escd_shared.records import MAX_SHOTS_PER_SETTING

Count = Annotated[int, Field(ge=1, le=10**18)]
Qubit = Annotated[int, Field(ge=0, le=10**6)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]

ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


class Config(BaseModel):
    """A table of lab.toml."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_boolean_for_a_number(cls, value: object, info: ValidationInfo) -> object:
        """A count may be written 1e6 or "1000", but `seed = false` must not mean the seed 0."""
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and kind not in (bool, bool | None):
            raise InputError("true and false mean nothing here; give a value or remove the key")
        return value


class CircuitConfig(Config):
    circuit: str | None = None
    """A file with the circuit that prepares the state, relative to lab.toml."""
    qasm: str | None = None
    """That circuit as OpenQASM text, in place of `circuit`."""


class ProbesConfig(Config):
    """`Probes` checks these, and has their defaults."""

    quantities: list[str] | None = None
    """Any of t1, t2, detuning, rotation, cz and zz. Left out: all."""
    t1: float | str | None = None
    """The chip's typical T1, in seconds or with a unit (s, ms, us, ns). Left out: 150 µs, or on IBM
    the calibration's median."""
    t2: float | str | None = None
    """The typical echo T2. Left out: two thirds of T1, or on IBM the calibration's median."""
    relax_delay: float | str | None = None
    """The wait that shows T1. Left out: T1/2."""
    echo_delay: float | str | None = None
    """The wait that shows T2. Left out: 0.3 T2."""
    ramsey_delay: float | str | None = None
    """The wait that shows detuning and ZZ. Left out: T2/20."""
    sx_count: int | None = None
    """How often `sx` is repeated: an odd number up to 201. Left out: 21."""
    cz_count: int | None = None
    """How often `cz` is repeated, with the same limit and default."""

    def on(self, qubits: Iterable[int], couplings: Iterable[Sequence[int]], **known: Any) -> Probes:
        """Its own keys count before what is `known` of the chip."""
        try:
            return Probes(qubits, couplings, **known | self.model_dump(exclude_none=True))
        except InputError as error:
            raise error.within("probes") from None


class StreamConfig(CircuitConfig):
    name: Annotated[str, AfterValidator(checked_stream_name)]
    """1 to 100 letters, digits, `.`, `_` or `-`, beginning with a letter or digit."""
    ensemble: Annotated[EnsembleName, ANY_CASE] = "local"
    """`local` measures each qubit in a random basis; `joint` applies a random Clifford to all."""
    shots_per_setting: int = Field(default=1, ge=1, le=MAX_SHOTS_PER_SETTING)
    """Records in a round, up to 20,000. Above 1,258 qubits the limit is lower, because a round must
    fit in 3 MiB."""
    readout_flips: bool = False
    """Flip each qubit at random before it is read, so that readout error is symmetric."""
    seed: int | None = None
    """Makes a simulated stream repeatable. On IBM it fixes the settings and flips."""
    stall_after: Seconds | None = None
    """Seconds without a record before the stream counts as stalled. Left out: 30, or more for a
    slow stream. On IBM it is `job_timeout` plus `pause`."""
    follow_measurements: bool | None = None
    """Whether the circuit's final measurements choose the stream's qubits. Left out: [the circuit
    decides](lab.md#which-qubits)."""
    physical_qubits: list[Qubit] | None = None
    """The device's number for each of the stream's qubits. On IBM, and with `probes`, it also
    chooses which qubits are used."""
    couplings: list[Annotated[list[Qubit], Field(min_length=2, max_length=2)]] | None = None
    """Pairs of the stream's qubits that are neighbours, as in `[[0, 1], [1, 2]]`."""
    probes: ProbesConfig | None = None
    """Run escd's probes in place of a circuit. Give `true`, or a table of the keys below."""

    @model_validator(mode="before")
    @classmethod
    def _probes_as_a_table(cls, table: dict[str, Any]) -> dict[str, Any]:
        given = table.get("probes")
        return table | {"probes": {} if given else None} if isinstance(given, bool) else table

    def require_plain_probes(self) -> None:
        """Refuse the keys that cannot go with `probes`."""
        for key in ("circuit", "qasm"):
            if getattr(self, key) is not None:
                raise InputError("the probes are this stream's circuits; remove this", key)
        if self.ensemble != "local":
            raise InputError("probes are measured in local bases; remove this", "ensemble")
        if self.physical_qubits is not None:
            count = max(1, len(set(self.physical_qubits)))
            checked_physical_qubits(self.physical_qubits, count)

    def layout(self, qubits: int) -> Layout:
        """What `physical_qubits` and `couplings` say."""
        if self.physical_qubits is not None:
            checked_physical_qubits(self.physical_qubits, qubits)
        physical, pairs = self.physical_qubits or (), self.couplings or ()
        return Layout.checked(qubits, physical_qubits=physical, couplings=pairs)

    def whole_rounds(self, records: int, field: str) -> int:
        rounds, rest = divmod(records, self.shots_per_setting)
        if rest:
            raise InputError(
                f"use a multiple of shots_per_setting ({self.shots_per_setting}), not {records}",
                field,
            )
        return rounds
