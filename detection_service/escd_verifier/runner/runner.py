"""Keeps the watches in this process equal to the monitors that it holds leases on."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

from escd_shared.database import Database
from escd_verifier.chores import Bell, surviving
from escd_verifier.detection.monitor import Monitor
from escd_verifier.runner.feed import IN_STEP, Feed
from escd_verifier.runner.loading import load_watch
from escd_verifier.runner.watch import Watch
from escd_verifier.runner.workshop import Workshop
from escd_verifier.store import leases

_BEAT = 1.0
_PAUSE_A_WATCH = 0.001
_GATHER = 0.02
_OFFER_LASTS = 5.0


class Runner:
    def __init__(self, database: Database, shop: Workshop, verifier_id: str) -> None:
        self.bell = Bell()
        self.feeds: list[Feed] = []
        self.renewed_at = float("-inf")
        self._database, self._shop, self._id = database, shop, verifier_id
        self._watches: dict[str, Watch] = {}
        self._loading: dict[str, asyncio.Task[None]] = {}
        self._loaded: list[Watch] = []
        self._offered: dict[str, tuple[float, Monitor]] = {}
        # Busy threads elsewhere must not make this process look dead.
        self._beat_thread = ThreadPoolExecutor(1, "beat")

    def offer(self, monitor_id: str, built: Monitor) -> None:
        """A monitor that is being registered here, in case this process is the one to run it."""
        self._offered[monitor_id] = time.monotonic(), built

    async def run(self) -> None:
        while not self._shop.stopping:
            with surviving("renewing leases"):
                renewal = self._beat_thread.submit(leases.renew, self._database, self._id)
                self._reconcile(await asyncio.wrap_future(renewal))
            # A burst of registrations is then taken up in a few passes, not in one each.
            await asyncio.sleep(min(len(self._watches) * _PAUSE_A_WATCH, _BEAT / 4))
            await self.bell.wait(_BEAT)

    async def stop(self, within: float) -> None:
        """Commit all progress, and hand the monitors over."""
        self._shop.stopping = True
        if self.feeds:
            await asyncio.wait([feed.task for feed in self.feeds], timeout=within)
        with surviving("leaving"):
            leaving = self._beat_thread.submit(leases.leave, self._database, self._id)
            await asyncio.wrap_future(leaving)

    def _reconcile(self, held: dict[str, str]) -> None:
        self.renewed_at = now = time.monotonic()
        for monitor_id, watch in list(self._watches.items()):
            watch.dropped |= held.get(monitor_id) != watch.lease
            if watch.dropped:
                del self._watches[monitor_id]
        if new := [key for key in held if key not in self._watches and key not in self._loading]:
            # Another verifier may have registered a monitor on a stream that is news to us.
            refreshed = asyncio.create_task(self._shop.labs.refresh())
            for key in new:
                _, built = self._offered.pop(key, (0, None))
                self._loading[key] = asyncio.create_task(
                    self._load(key, held[key], built, refreshed)
                )
        self._offered = {k: v for k, v in self._offered.items() if v[0] > now - _OFFER_LASTS}
        self._shop.checkpointer.pace(list(self._watches.values()))

    async def _load(
        self, monitor_id: str, lease: str, built: Monitor | None, refreshed: asyncio.Task[None]
    ) -> None:
        with surviving("loading a monitor"):
            await refreshed
            arguments = self._database, self._shop.labs, monitor_id, lease, built
            watch = await asyncio.wrap_future(
                self._shop.loading_threads.submit(load_watch, *arguments)
            )
            if watch is not None:
                self._watches[monitor_id] = watch
                if not self._loaded:
                    asyncio.get_running_loop().call_later(_GATHER, self._start_feeds)
                self._loaded.append(watch)
        del self._loading[monitor_id]

    def _start_feeds(self) -> None:
        """Watches that were loaded together and are near each other share a feed from the start."""

        def place(watch: Watch) -> tuple[str, int]:
            return watch.row.stream_uuid, watch.monitor.cursor // IN_STEP

        loaded, self._loaded = sorted(self._loaded, key=place), []
        for _, watches in groupby(loaded, place):
            Feed(self._shop, self.feeds, list(watches))
