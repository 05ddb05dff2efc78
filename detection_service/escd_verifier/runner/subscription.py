"""One subscription, and the watches that are in step on it."""

import asyncio
import statistics
import time
from functools import partial

import grpc

from escd_shared.batch import decode_shape
from escd_shared.client import ArchiveError
from escd_shared.errors import EscdError
from escd_verifier import metrics
from escd_verifier.background import log_errors
from escd_verifier.errors import LabUnavailableError
from escd_verifier.runner.buffer import BatchBuffer
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.positions import find_stream, resume_error
from escd_verifier.runner.reader import Reader, rehearse_all
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.runner.step_size import StepSize
from escd_verifier.runner.workers import Workers

IN_STEP = 20_000
"""Records. A feed that is further than this from its stream's end is replaying."""

_TICK = 0.1
_RETRY = 0.3
_REPLAY_TURN = 2.0
_STRUGGLING_AFTER = 1.0


class Subscription:
    """It is in `peers` while it runs. A feed that is `alone` never joins or takes in another."""

    def __init__(
        self,
        workers: Workers,
        peers: list["Subscription"],
        watches: list[RunningMonitor],
        *,
        alone: bool = False,
    ) -> None:
        self._workers, self._peers, self._watches, self._alone = workers, peers, watches, alone
        self.stream: str = watches[0].row.stream
        self._uuid: str = watches[0].row.stream_uuid
        self._resting_at: int | None = None
        self._caught_up_at = time.monotonic()
        self._rehearsed = self._replayed = False
        peers.append(self)
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        try:
            while self._goes_on():
                with log_errors("following a stream"):
                    if await self._follow():
                        continue
                self._workers.checkpointer.commit_due(self._watches)
                await asyncio.sleep(_RETRY)
            await self._workers.checkpointer.commit_all(self._watches)
        finally:
            self._peers.remove(self)
            for watch in self._watches:
                watch.dropped = True

    @property
    def _active(self) -> list[RunningMonitor]:
        return [watch for watch in self._watches if watch.active]

    def _goes_on(self) -> bool:
        unsettled = self._workers.checkpointer.is_unsettled
        self._watches = [watch for watch in self._watches if watch.active or unsettled(watch)]
        return bool(self._active) and not self._workers.stopping

    async def _follow(self) -> bool:
        """One subscription. Returns whether to subscribe again at once."""
        try:
            found = await self._connect()
            end = found.stream.next_index
            if not self._rehearsed:
                await self._rehearse(end)
            start = min([end, *(watch.monitor.cursor for watch in self._active)])
            if end - start <= IN_STEP:
                await self._read(found, start, until=float("inf"))
            else:
                async with self._workers.replay_turns:
                    await self._read(found, start, until=time.monotonic() + _REPLAY_TURN)
            return True
        except EscdError as error:
            # The lab's other refusals either pass, or are explained by the next `_connect`.
            passing = isinstance(error, LabUnavailableError) or (
                isinstance(error, ArchiveError) and error.code != grpc.StatusCode.DATA_LOSS
            )
            # A watch that is further on may be past the damage, and gets its own try.
            hindmost = min((watch.monitor.cursor for watch in self._active), default=0)
            for watch in self._active:
                if passing or watch.monitor.cursor == hindmost:
                    watch.show("waiting" if passing else "failed", str(error))
            return not passing

    async def _connect(self) -> LabStream:
        """Find the stream, and fail the watches whose place in it is gone."""
        await self._workers.labs.refresh()
        found = find_stream(self._workers.labs, self.stream, self._uuid)
        faults: dict[object, str | None] = {}
        for watch in self._active:
            place = watch.monitor.cursor, watch.last_batch
            if place not in faults:
                faults[place] = await resume_error(found, *place)
            if faults[place]:
                watch.show("failed", faults[place])
        return found

    async def _rehearse(self, next_index: int) -> None:
        """A kernel's first use can take seconds, so it comes before any other feed is joined."""
        self._rehearsed = True
        for watch in self._active:
            watch.show_following(next_index)
        self._workers.checkpointer.commit_due(self._watches)
        await self._workers.live_step(partial(rehearse_all, self._active))

    async def _read(self, found: LabStream, start: int, until: float) -> None:
        workers, shape = self._workers, decode_shape(found.stream.shape)
        buffer, size = BatchBuffer(shape, start, found.stream.next_index), StepSize(shape)
        reader = Reader(buffer, size)
        responses = found.lab.client.subscribe(self.stream, start, uuid=self._uuid)
        filling = asyncio.create_task(buffer.fill(responses))
        try:
            while self._goes_on() and not self._turn_is_over(buffer, until):
                pause = 0.0
                if await self._rest(buffer):
                    step = partial(reader.step, self._active)
                    if buffer.backlog > IN_STEP:
                        records = size.rounds * shape.shots_per_setting
                        deadline = workers.right_of_way.deadline(records, self._rate(found))
                        done = await workers.replay_step(step, deadline)
                        pause = workers.right_of_way.rest_after_alarms(done.alarms, deadline)
                        self._replayed = True
                    else:
                        done = await workers.live_step(step)
                    metrics.RECORDS.labels(self.stream).inc(done.records)
                for watch in self._watches:
                    watch.show_following(buffer.next_index)
                arrived = self._replayed and not buffer.backlog
                workers.checkpointer.commit_due(self._watches, everything=arrived)
                self._regroup(buffer)
                if pause:
                    size.learn_of_rest(pause)
                    await asyncio.sleep(pause)
        finally:
            filling.cancel()

    def _turn_is_over(self, buffer: BatchBuffer, until: float) -> bool:
        """A replay keeps its turn past `until` while no other could be waiting for one."""
        gives_way = buffer.backlog <= IN_STEP or self._workers.replay_turns.locked()
        return gives_way and time.monotonic() >= until

    def _rate(self, found: LabStream) -> float:
        return found.lab.streams.get(self.stream, found.stream).rate

    async def _rest(self, buffer: BatchBuffer) -> bool:
        """Wait for records. Only now, and only at the stream's end, may other watches join."""
        self._resting_at = None if buffer.backlog or self._alone else buffer.position
        try:
            return await buffer.wait(_TICK)
        finally:
            self._resting_at = None

    def _regroup(self, buffer: BatchBuffer) -> None:
        if not buffer.backlog:
            self._caught_up_at, self._replayed = time.monotonic(), False
            self._join_a_peer(buffer.position)
        elif time.monotonic() > self._caught_up_at + _STRUGGLING_AFTER:
            self._send_the_heavy_away()

    def _join_a_peer(self, position: int) -> None:
        for peer in self._peers:
            at = peer._resting_at
            if peer._uuid == self._uuid and at is not None and at <= position and not self._alone:
                peer._watches += self._watches
                self._watches = []
                return

    def _send_the_heavy_away(self) -> None:
        """A monitor that cannot keep up with the stream must not take the light ones with it."""
        costs = [watch.seconds for watch in self._active]
        if len(costs) > 1 and not self._workers.stopping:
            heavy = max(20 * statistics.median_low(costs), sum(costs) / 5, 0.01)
            for watch in self._active:
                if watch.seconds > heavy:
                    self._watches.remove(watch)
                    Subscription(self._workers, self._peers, [watch], alone=True)
