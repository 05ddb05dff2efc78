"""What the lab needs of a source. It is made from its table of lab.toml and that file's folder."""

from typing import Protocol

from escd_lab.archive.streams import Stream
from escd_lab.sources.status import Status
from escd_lab.sources.workers import Workers
from escd_lab.sources.writer import ArchiveWriter
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Shape


class Source(Protocol):
    kind: str
    name: str
    status: Status
    retain_records: int | None
    readout_flips: bool
    declared_order: bool
    """Whether its circuits are read in the order declared, whatever they measure."""
    layout: Layout
    """As far as it is known before it runs."""
    notes: list[str]
    """What the user should know about how the circuits were read."""
    records_a_day: float | None
    """What its pace and budget allow, if that can be told. It is set once `preview` has run."""

    @property
    def shape(self) -> Shape: ...

    @property
    def probes(self) -> Probes | None: ...

    async def resolve(self, stored: Stream | None, workers: Workers) -> None:
        """Settle `shape`, `layout` and `probes`, where they depend on a device or the archive."""

    def preview(self) -> list[str]:
        """Lines that tell a dry run's user what `run` would do."""

    async def run(self, writer: ArchiveWriter, workers: Workers) -> str:
        """Extend the stream from where the archive ends; return why there is nothing left to do."""
