"""Says when a stream has stopped reaching its monitors, and when it reaches them again."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from escd_shared.database import Database
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier.background import log_errors
from escd_verifier.runner.labs import Labs, LabStream
from escd_verifier.store import events, monitors, stalls
from escd_verifier.store.tables import Row

log = logging.getLogger(__name__)

_TICK = 0.5
_OWN_SOURCE = (pb.STREAM_STATE_RUNNING, pb.STREAM_STATE_FAILED)


class StallReporter:
    """It follows the streams that have a monitor, or a source that a lab should be running."""

    def __init__(self, database: Database, labs: Labs, stall_after: float) -> None:
        self._database, self._labs, self._stall_after = database, labs, stall_after
        self._ends: dict[str, int] = {}
        self._silence: dict[str, float] = defaultdict(float)
        self._absence: dict[str, float] = defaultdict(float)

    async def run(self) -> None:
        while True:
            began = time.monotonic()
            await asyncio.sleep(_TICK)
            # Time in which this process stood still says nothing about the stream.
            elapsed = min(time.monotonic() - began, 2 * _TICK)
            with log_errors("looking for stalls"):
                await asyncio.to_thread(self._look, self._labs.by_uuid(), elapsed)

    def _look(self, streams: dict[str, LabStream], elapsed: float) -> None:
        with self._database.read() as connection:
            reported = stalls.reported(connection)
            by_stream = defaultdict(list)
            for row in monitors.cursors(connection):
                by_stream[row.stream_uuid].append(row)
        running = {uuid for uuid, found in streams.items() if found.stream.state in _OWN_SOURCE}
        still_stalled = {uuid for uuid in streams if uuid in reported and reported[uuid].stalled}
        for uuid in running | still_stalled | by_stream.keys():
            found, rows = streams.get(uuid), by_stream.get(uuid, [])
            if found is None and all(lab.error is None for lab in self._labs.all):
                continue  # it was deleted, which its monitors tell by failing
            end = found.stream.next_index if found else max(row.cursor for row in rows)
            grew = end > self._ends.get(uuid, end)
            cause = self._cause(uuid, found, rows, end, elapsed)
            answers = found is not None and found.lab.error is None
            ended = found is not None and found.stream.state == pb.STREAM_STATE_FINISHED
            is_news = cause is not None or grew or ended
            seen = stalls.StallCheck(cause is not None, end, answers and is_news)
            if stalls.is_change(reported.get(uuid), seen):
                name = found.stream.name if found else rows[0].stream
                event = events.stream_changed(name, end, (row.name for row in rows), cause)
                if ended and cause is None:
                    text = f"escd: the stream {name} has finished, so its stall is over."
                    event = replace(event, text=text)
                elif found and cause and found.stream.state == pb.STREAM_STATE_FAILED:
                    text = f"escd: nothing on the stream {name} is being watched, since {cause}"
                    event = replace(event, text=text)
                if stalls.report(self._database, uuid, seen, event):
                    log.warning(
                        event.type.replace(".", " "), extra={"stream": name, "cause": cause}
                    )

    def _cause(
        self, uuid: str, found: LabStream | None, rows: Sequence[Row], end: int, elapsed: float
    ) -> str | None:
        active = [row for row in rows if row.status != "alarmed"]
        finished = found is not None and found.stream.state == pb.STREAM_STATE_FINISHED
        if finished and all(row.cursor >= end for row in active):
            self._ends[uuid], self._silence[uuid], self._absence[uuid] = end, 0, 0
            return None
        error = found.lab.error if found else "its lab cannot be reached"
        if active and all(row.status == "waiting" and row.cursor < end for row in active):
            error = error or f"its monitors are waiting: {active[0].reason}"
        self._absence[uuid] = self._absence[uuid] + elapsed if error else 0
        self._silence[uuid] = self._silence[uuid] + elapsed if end == self._ends.get(uuid) else 0
        self._ends[uuid] = end
        if self._absence[uuid] >= self._stall_after:
            return error
        if found is None or error or finished:
            return None
        if found.stream.state == pb.STREAM_STATE_FAILED:
            return f"its source failed: {found.stream.detail}"
        if self._silence[uuid] >= max(self._stall_after, found.stream.stall_after):
            detail = f" ({found.stream.detail})" if found.stream.detail else ""
            return f"no record has come for {self._silence[uuid]:.0f} s{detail}"
        return None
