"""The present values of a probed chip, from the archive. They need no monitor."""

import asyncio
import time
from contextlib import suppress
from functools import partial

from escd_core.chip.survey import Survey, required, usual_records
from escd_core.reports.chip import Chip
from escd_shared.batch import decode_layout
from escd_shared.errors import EscdError
from escd_shared.stretch import whole_rounds
from escd_verifier.background import log_errors
from escd_verifier.runner.labs import Labs, LabStream
from escd_verifier.runner.ranges import Check, read_range
from escd_verifier.runner.workers import Workers
from escd_verifier.store.condition import as_time

_FRESH, _STALE, _PATIENCE = 10.0, 120.0, 3.0


async def survey(workers: Workers, found: LabStream, last: int | None, check: Check) -> Chip:
    stream, probes = found.stream, required(decode_layout(found.stream).probes)
    shots = stream.shape.shots_per_setting
    records = await whole_rounds(
        found.lab.client, stream, None, None, last=last or usual_records(probes, shots)
    )
    own = await workers.run(partial(Survey, probes, records), replay=True)
    await read_range(workers, found, records, lambda s: own.add(s.records, s.first_index), check)
    return await workers.run(partial(own.chip, as_time(stream.last_record_at / 1e9)), replay=True)


class RecentChips:
    """For the metrics. A scrape starts a survey if the last is old, and waits for it a while."""

    def __init__(self, labs: Labs, workers: Workers) -> None:
        self._labs, self._workers = labs, workers
        self._surveys: dict[str, tuple[float, Chip]] = {}
        self._running: dict[str, asyncio.Task[None]] = {}

    async def all(self) -> list[tuple[LabStream, Chip]]:
        streams = {f.stream.uuid: f for f in self._labs.streams() if decode_layout(f.stream).probes}
        for uuid, found in streams.items():
            if self._age(uuid) > _FRESH and uuid not in self._running:
                self._running[uuid] = asyncio.create_task(self._refresh(found))
        if self._running:
            await asyncio.wait(self._running.values(), timeout=_PATIENCE)
        self._surveys = {u: self._surveys[u] for u in streams if self._age(u) < _STALE}
        return [(streams[uuid], chip) for uuid, (_, chip) in self._surveys.items()]

    def _age(self, uuid: str) -> float:
        return time.monotonic() - self._surveys[uuid][0] if uuid in self._surveys else _STALE

    async def _refresh(self, found: LabStream) -> None:
        with log_errors("surveying a chip"), suppress(EscdError, TimeoutError):
            async with asyncio.timeout(_STALE):
                chip = await survey(self._workers, found, None, partial(asyncio.sleep, 0))
            self._surveys[found.stream.uuid] = time.monotonic(), chip
        del self._running[found.stream.uuid]
