"""A stream's row in the database, and what it allows."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import sqlalchemy as sa
from grpc import StatusCode

from escd_lab.archive import tables
from escd_lab.archive.refusals import Refusal, belongs_to_source
from escd_shared.layout import Layout
from escd_shared.records import Shape

_UPDATE = tables.streams.update().where(tables.streams.c.id == sa.bindparam("stream"))


@dataclass(frozen=True)
class Stream:
    """A stream as the database had it at one moment."""

    id: int
    name: str
    uuid: str
    shape: Shape
    source: str
    first_index: int
    next_index: int
    last_record_at: int
    unmerged_index: int
    unmerged_bytes: int
    lease: str | None
    leased: bool
    """Whether a lab on a shared database holds the lease now."""
    nonrandom: str
    unaudited: bool
    layout: Layout
    stall_after: float | None
    declared_order: bool
    finished: str
    readout_flips: bool
    start_qubits: list[int] | None

    @classmethod
    def of(cls, row: sa.Row[*tuple[Any, ...]]) -> Self:
        values = row._asdict()
        values["layout"] = Layout.parsed(values["layout"], values["qubits"])
        values["shape"] = Shape(values["qubits"], values["ensemble"], values["shots_per_setting"])
        return cls(*(values[field.name] for field in fields(cls)))

    def update(self, connection: sa.Connection, **values: Any) -> Self:
        """Change the row, which this transaction has locked."""
        if self.nonrandom:  # the first reason stays for good
            values.pop("nonrandom", None)
        changes = {key: value for key, value in values.items() if value != getattr(self, key)}
        if changes:
            layout = {"layout": changes["layout"].serialized} if "layout" in changes else {}
            connection.execute(_UPDATE, {"stream": self.id} | changes | layout)
        return replace(self, **changes)

    def require_open(self, shape: Shape, given: Layout) -> None:
        """That it takes a batch with this shape and layout."""
        if self.leased:
            raise belongs_to_source(self.name)
        if self.shape != shape:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION,
                f"the stream {self.name} has {self.shape}, but the batch has {shape}; "
                "use another stream name",
            )
        stored = self.layout
        if stored.circuits and given.circuits and given.circuits != stored.circuits:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION,
                f"the stream {self.name} has other circuits side by side; use another stream name",
            )
        # Probes or a code fix the whole layout, and only the first batch can bring them.
        own, other = stored.probes or stored.code, given.probes or given.code
        if (own or (other and self.next_index)) and stored.updated(given) != stored:
            what = "probes" if stored.probes or (given.probes and not own) else "code"
            how = "no" if not own else "other" if stored.probes else "another"
            raise Refusal(
                StatusCode.FAILED_PRECONDITION,
                f"the stream {self.name} has {how} {what}; use another stream name",
            )

    def require_kept(self, start: int) -> None:
        if start < self.first_index:
            cause = f"was pruned by retention; the oldest record kept is {self.first_index}"
            raise Refusal(StatusCode.OUT_OF_RANGE, f"record {start} of {self.name} {cause}")
        if start > self.next_index:
            cause = f"is past the end of {self.name}, whose next record is {self.next_index}"
            raise Refusal(StatusCode.OUT_OF_RANGE, f"record {start} {cause}")

    def require_uuid(self, uuid: str) -> None:
        if self.uuid != uuid:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION,
                f"the stream {self.name} now has the UUID {self.uuid}: "
                "it was deleted or its archive was replaced, and it holds other records",
            )
