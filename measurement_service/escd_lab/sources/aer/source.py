"""A simulated stream: blocks are simulated one ahead, and archived at the stream's rate."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing
from itertools import takewhile
from pathlib import Path
from typing import Any

from escd_lab.archive.streams import Stream
from escd_lab.sources import seeding
from escd_lab.sources.aer.config import AerConfig
from escd_lab.sources.aer.schedule import FOR_EVER, Block
from escd_lab.sources.aer.wander import WanderingProbes
from escd_lab.sources.status import Status
from escd_lab.sources.workers import Workers
from escd_lab.sources.writer import ArchiveWriter
from escd_shared import batch
from escd_shared.records import Records
from escd_shared.validation import validated

_MAX_CATCH_UP = 1.0
"""Seconds of lost time that are made up for. A longer hold-up ends in no burst."""


class AerSource:
    kind = "aer"

    def __init__(self, table: dict[str, Any], folder: Path) -> None:
        self._config = config = validated(AerConfig, table)
        self.name, self.retain_records = config.name, config.retain_records
        self.readout_flips = config.readout_flips
        self._schedule = config.schedule(folder)
        self.shape = self._schedule.phases[0].experiment.shape
        self.layout, self.notes = self._schedule.layout, self._schedule.notes
        self.probes, self.declared_order = self.layout.probes, config.follow_measurements is False
        self.records_a_day = config.rate and min(
            86_400 * config.rate, config.max_records or math.inf
        )
        self._last_round = config.whole_rounds(config.max_records or 0, "max_records") or FOR_EVER
        self._round_seconds = config.shots_per_setting / config.rate if config.rate else 0
        slowest = max(phase.experiment.method.block_seconds for phase in self._schedule.phases)
        gap = max(self._round_seconds, config.batch_seconds)
        stall_after = config.stall_after or max(30, 3 * gap, 20 * slowest)
        self.status = Status(rate=config.rate or 0, stall_after=stall_after)

    async def resolve(self, stored: Stream | None, workers: Workers) -> None:
        """A stream of probes keeps the circuits that it began with."""
        kept = stored and stored.layout.probes
        if kept and self.probes and kept != self.probes and not self.probes.differences(kept):
            self._schedule = self._config.schedule_of(kept)
            self.layout, self.probes = self._schedule.layout, kept
            self.shape = self._schedule.phases[0].experiment.shape

    def preview(self) -> list[str]:
        lines = []
        for phase in self._schedule.phases:
            records = phase.rounds * self.shape.shots_per_setting
            length = "" if phase.rounds == FOR_EVER else f"{records:,} records, "
            lines.append(f"{phase.name}: {length}{phase.experiment}".removeprefix(": "))
        return lines

    async def run(self, writer: ArchiveWriter, workers: Workers) -> str:
        index = await writer.next_index()
        batch_rounds = batch.rounds_per_batch(self.shape)
        if self._round_seconds:
            wanted = round(self._config.batch_seconds / self._round_seconds)
            batch_rounds = min(batch_rounds, max(1, wanted))
        started_at, due = time.time_ns(), None
        async with aclosing(self._simulated(index, workers)) as blocks:
            async for block, records in blocks:
                self.status.detail = block.phase.name
                for part in records.split(batch_rounds):
                    now = time.monotonic()
                    due = now if due is None else max(due, now - _MAX_CATCH_UP)
                    due += part.rounds * self._round_seconds
                    await asyncio.sleep(due - now)
                    ended_at = time.time_ns()
                    # The clock may have stepped back, and a long wait is no time of measurement.
                    longest = round((part.rounds * self._round_seconds + _MAX_CATCH_UP) * 1e9)
                    started_at = min(max(started_at, ended_at - longest), ended_at)
                    backend = f"aer_simulator_{block.phase.experiment.method.name}"
                    stored = batch.encode(
                        part, index, started_at=started_at, ended_at=ended_at, backend=backend
                    )
                    await writer.append([stored], readout_flips=self.readout_flips)
                    index, started_at = index + len(part), ended_at
        if index >= self._last_round * self.shape.shots_per_setting:
            return f"reached max_records ({self._config.max_records})"
        return "the last phase has ended"

    async def _simulated(
        self, index: int, workers: Workers
    ) -> AsyncGenerator[tuple[Block, Records], None]:
        """The records from `index` to the stream's end, block by block."""
        shots = self.shape.shots_per_setting
        if index >= self._last_round * shots:
            return
        blocks = takewhile(
            lambda block: block.start < self._last_round, self._schedule.blocks(index // shots)
        )
        tasks = ((block, asyncio.create_task(self._measure(block, workers))) for block in blocks)
        ahead = next(tasks, None)
        try:
            while ahead is not None:
                block, records = ahead[0], await ahead[1]
                ahead = next(tasks, None)
                # A block is always simulated whole, so a restart inside it changes no record.
                first = block.start * shots
                yield block, records[max(0, index - first) : self._last_round * shots - first]
        finally:
            if ahead is not None:
                ahead[1].cancel()
                await asyncio.gather(ahead[1], return_exceptions=True)

    async def _measure(self, block: Block, workers: Workers) -> Records:
        experiment = block.phase.experiment
        if isinstance(experiment, WanderingProbes):
            record = block.start * self.shape.shots_per_setting
            experiment = await asyncio.to_thread(experiment.at, record)
        rng = seeding.generator(
            self._config.seed, self.name, experiment.fingerprint, block.start, block.rounds
        )
        return await workers.call(experiment.measure, rng, block.rounds)
