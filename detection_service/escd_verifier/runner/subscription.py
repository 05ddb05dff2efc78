"""One subscription to a stream, and the monitors that read it together.

A monitor that starts behind has a subscription of its own, which merges into another once both
are at the stream's end.
"""

import asyncio
import math
import statistics
import time
from dataclasses import dataclass, field
from functools import partial

import grpc

from escd_shared.batch import decode_shape
from escd_shared.client import ArchiveError
from escd_shared.database import Database
from escd_shared.errors import EscdError
from escd_verifier import metrics
from escd_verifier.background import log_errors
from escd_verifier.errors import LabUnavailableError
from escd_verifier.runner.buffer import BatchBuffer
from escd_verifier.runner.checkpoints import Checkpointer
from escd_verifier.runner.labs import Labs, LabStream
from escd_verifier.runner.positions import find_stream, resume_error
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.runner.step import StepSize, step
from escd_verifier.runner.workers import Workers

LIVE_LAG = 20_000
"""Records. A subscription that is further than this from its stream's end is a replay."""

_POLL = 0.1
_RETRY = 0.3
_REPLAY_SLICE = 2.0
"""Seconds for which a replay keeps its slot, if another may be waiting for one."""

_SPLIT_AFTER = 1.0


@dataclass
class Context:
    """What the subscriptions of one verifier share."""

    database: Database
    labs: Labs
    checkpointer: Checkpointer
    workers: Workers
    stall_after: float
    subscriptions: list["Subscription"] = field(default_factory=list)
    stopping: bool = False


class Subscription:
    """It is in `context.subscriptions` while it runs. One that is `alone` merges with no other."""

    def __init__(
        self, context: Context, monitors: list[RunningMonitor], *, alone: bool = False
    ) -> None:
        self._context, self._monitors, self._alone = context, monitors, alone
        self.stream: str = monitors[0].row.stream
        self._uuid: str = monitors[0].row.stream_uuid
        self._idle_at: int | None = None
        self._caught_up_at = time.monotonic()
        self._warm = self._replayed = False
        context.subscriptions.append(self)
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        try:
            while self._goes_on():
                with log_errors("following a stream"):
                    if await self._follow():
                        continue
                self._context.checkpointer.commit_due(self._monitors)
                await asyncio.sleep(_RETRY)
            await self._context.checkpointer.commit_all(self._monitors)
        finally:
            self._context.subscriptions.remove(self)
            for running in self._monitors:
                running.dropped = True

    @property
    def _active(self) -> list[RunningMonitor]:
        return [each for each in self._monitors if each.active]

    def _goes_on(self) -> bool:
        uncommitted = self._context.checkpointer.is_uncommitted
        self._monitors = [each for each in self._monitors if each.active or uncommitted(each)]
        return bool(self._active) and not self._context.stopping

    async def _follow(self) -> bool:
        """One call to the lab. Returns whether to make the next at once."""
        try:
            found = await self._connect()
            await self._describe_incidents(found)
            end = found.stream.next_index
            if not self._warm:
                await self._warm_up(end)
            start = min([end, *(each.monitor.cursor for each in self._active)])
            if end - start <= LIVE_LAG:
                await self._read(found, start, until=math.inf)
            else:
                async with self._context.workers.replay_slots:
                    await self._read(found, start, until=time.monotonic() + _REPLAY_SLICE)
            return True
        except EscdError as error:
            # The lab's other refusals either pass, or are explained by the next `_connect`.
            transient = isinstance(error, LabUnavailableError) or (
                isinstance(error, ArchiveError) and error.code != grpc.StatusCode.DATA_LOSS
            )
            # A monitor that is further on may be past the damage, and gets its own try.
            earliest = min((each.monitor.cursor for each in self._active), default=0)
            for running in self._active:
                if transient or running.monitor.cursor == earliest:
                    running.set_status("waiting" if transient else "failed", str(error))
            return not transient

    async def _connect(self) -> LabStream:
        """Find the stream. Monitors go past what it has pruned, and fail if it was rewritten."""
        context = self._context
        await context.labs.refresh()
        found = find_stream(context.labs, self.stream, self._uuid)
        errors: dict[object, str | None] = {}
        for running in self._active:
            position = running.monitor.cursor, running.last_batch
            if position not in errors:
                errors[position] = await resume_error(found, *position)
            if errors[position]:
                running.set_status("failed", errors[position])
            elif running.monitor.cursor < found.stream.first_index:
                work = partial(running.skip_pruned, context.database, found.stream.first_index)
                await context.workers.run(work, replay=False)
        return found

    async def _warm_up(self, next_index: int) -> None:
        """A kernel's first use can take seconds, so it comes before any merge."""
        self._warm = True
        for running in self._active:
            running.set_connected(next_index)
        self._context.checkpointer.commit_due(self._monitors)
        for running in self._active:
            await self._context.workers.run(running.warm_up, replay=False)

    async def _read(self, found: LabStream, start: int, until: float) -> None:
        context, shape = self._context, decode_shape(found.stream.shape)
        buffer, size = BatchBuffer(shape, start, found.stream.next_index), StepSize(shape)
        responses = found.lab.client.subscribe(self.stream, start, uuid=self._uuid)
        filling = asyncio.create_task(buffer.fill(responses))
        try:
            while self._goes_on() and not self._frees_its_slot(buffer, until):
                has_records = await self._wait(buffer)
                if buffer.nonrandom and await self._gave_up_random_rules():
                    return
                if has_records:
                    replay = buffer.backlog > LIVE_LAG
                    # A source learns how long its jobs wait, and may say so only later.
                    stream = found.lab.streams.get(self.stream, found.stream)
                    pause = max(context.stall_after, stream.stall_after)
                    work = partial(step, buffer, size, self._active, pause)
                    records = await context.workers.run(work, replay=replay)
                    metrics.RECORDS.labels(self.stream).inc(records)
                    self._replayed |= replay
                    await self._describe_incidents(found)
                for running in self._monitors:
                    running.set_connected(buffer.next_index)
                arrived = self._replayed and not buffer.backlog
                context.checkpointer.commit_due(self._monitors, everything=arrived)
                if not buffer.backlog:
                    self._caught_up_at, self._replayed = time.monotonic(), False
                    self._merge(buffer.position)
                elif time.monotonic() > self._caught_up_at + _SPLIT_AFTER:
                    self._split_off_slow_monitors()
                # After a baseline or a holdoff, the next call can start further on.
                wanted = min([buffer.next_index, *(each.monitor.cursor for each in self._active)])
                if wanted > buffer.position + LIVE_LAG:
                    return
        finally:
            filling.cancel()

    async def _gave_up_random_rules(self) -> bool:
        """Monitors that need random settings are stored and dropped. Loading gives them others."""
        needy = [each for each in self._active if each.relies_on_random_settings]
        if needy:
            await self._context.checkpointer.commit_all(needy)
            for running in needy:
                running.dropped = True
        return bool(needy)

    async def _describe_incidents(self, found: LabStream) -> None:
        for running in self._monitors:
            if running.incidents.has_reports:
                await running.incidents.describe(
                    self._context.labs.by_uuid().get(self._uuid, found)
                )

    def _frees_its_slot(self, buffer: BatchBuffer, until: float) -> bool:
        wanted = buffer.backlog <= LIVE_LAG or self._context.workers.replay_slots.locked()
        return wanted and time.monotonic() >= until

    async def _wait(self, buffer: BatchBuffer) -> bool:
        """Wait for records. Only now, and only at the stream's end, may other monitors join."""
        self._idle_at = None if buffer.backlog or self._alone else buffer.position
        try:
            return await buffer.wait(_POLL)
        finally:
            self._idle_at = None

    def _merge(self, position: int) -> None:
        for other in self._context.subscriptions:
            at = other._idle_at
            if other._uuid == self._uuid and at is not None and at <= position and not self._alone:
                other._monitors += self._monitors
                self._monitors = []
                return

    def _split_off_slow_monitors(self) -> None:
        """A monitor that cannot keep up with the stream must not hold the others back."""
        costs = [each.seconds for each in self._active]
        if len(costs) > 1 and not self._context.stopping:
            slow = max(20 * statistics.median_low(costs), sum(costs) / 5, 0.01)
            for running in self._active:
                if running.seconds > slow:
                    self._monitors.remove(running)
                    Subscription(self._context, [running], alone=True)
