"""Starts and stops monitors, so that this process runs those that it holds leases on."""

import asyncio
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import groupby

from escd_core.monitor.monitor import Monitor
from escd_shared.database import Database
from escd_verifier.background import Wakeup, log_errors
from escd_verifier.runner.loading import load_monitor
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.runner.subscription import LIVE_LAG, Context, Subscription
from escd_verifier.store import edits, leases

_HEARTBEAT = 1.0
_PAUSE_A_MONITOR = 0.001
_GATHER = 0.02
_PREBUILT_KEPT = 5.0


class Runner:
    def __init__(self, database: Database, context: Context, verifier_id: str) -> None:
        self.wakeup = Wakeup()
        self.renewed_at: float | None = None
        """When it last renewed its leases. None until its first try is over."""

        self._database, self._context, self._id = database, context, verifier_id
        self._monitors: dict[str, RunningMonitor] = {}
        self._loading: dict[str, asyncio.Task[None]] = {}
        self._left_alone: set[str] = set()
        self._loaded: list[RunningMonitor] = []
        self._prebuilt: dict[str, tuple[float, Monitor]] = {}
        self._loading_threads = ThreadPoolExecutor(2, "load")
        # Busy threads elsewhere must not make this process look dead.
        self._heartbeat_thread = ThreadPoolExecutor(1, "heartbeat")

    def reuse(self, monitor_id: str, built: Monitor) -> None:
        """A monitor that is being registered here, in case this process is the one to run it."""
        self._prebuilt[monitor_id] = time.monotonic(), built

    @contextmanager
    def leaving_alone(self, lease: str) -> Iterator[None]:
        """Run no monitor under this lease, which an edit takes to keep it still."""
        self._left_alone.add(lease)
        try:
            yield
        finally:
            self._left_alone.remove(lease)
            self.wakeup.set()

    async def run(self) -> None:
        while not self._context.stopping:
            with log_errors("renewing leases"):
                renewal = self._heartbeat_thread.submit(
                    leases.renew, self._database, self._id, self._left_alone
                )
                self._reconcile(await asyncio.wrap_future(renewal))
                asking = self._heartbeat_thread.submit(edits.wanted_states, self._database)
                wanted = await asyncio.wrap_future(asking)
                for monitor_id, running in self._monitors.items():
                    running.state_is_wanted = monitor_id in wanted
            self.renewed_at = self.renewed_at or float("-inf")
            # A burst of registrations is then taken up in a few passes, not in one each.
            await asyncio.sleep(min(len(self._monitors) * _PAUSE_A_MONITOR, _HEARTBEAT / 4))
            await self.wakeup.wait(_HEARTBEAT)

    async def stop(self, within: float) -> None:
        """Commit all progress, and hand the monitors over."""
        self._context.stopping = True
        if tasks := [each.task for each in self._context.subscriptions]:
            await asyncio.wait(tasks, timeout=within)
        with log_errors("leaving"):
            leaving = self._heartbeat_thread.submit(leases.leave, self._database, self._id)
            await asyncio.wrap_future(leaving)

    def _reconcile(self, held: dict[str, str]) -> None:
        self.renewed_at = now = time.monotonic()
        for monitor_id, running in list(self._monitors.items()):
            running.dropped |= held.get(monitor_id) != running.lease
            if running.dropped:
                del self._monitors[monitor_id]
        if new := [key for key in held if key not in self._monitors and key not in self._loading]:
            # Another verifier may have registered a monitor on a stream that we have not seen.
            refreshed = asyncio.create_task(self._context.labs.refresh())
            for key in new:
                _, built = self._prebuilt.pop(key, (0, None))
                self._loading[key] = asyncio.create_task(
                    self._load(key, held[key], built, refreshed)
                )
        self._prebuilt = {k: v for k, v in self._prebuilt.items() if v[0] > now - _PREBUILT_KEPT}
        self._context.checkpointer.set_interval(self._monitors.values())

    async def _load(
        self, monitor_id: str, lease: str, built: Monitor | None, refreshed: asyncio.Task[None]
    ) -> None:
        with log_errors("loading a monitor"):
            await refreshed
            arguments = self._database, self._context.labs, monitor_id, lease, built
            running = await asyncio.wrap_future(
                self._loading_threads.submit(load_monitor, *arguments)
            )
            if running is not None:
                self._monitors[monitor_id] = running
                if not self._loaded:
                    asyncio.get_running_loop().call_later(_GATHER, self._subscribe)
                self._loaded.append(running)
        del self._loading[monitor_id]

    def _subscribe(self) -> None:
        """Monitors that were loaded together and are near each other share one from the start."""

        def position(running: RunningMonitor) -> tuple[str, int]:
            return running.row.stream_uuid, running.monitor.cursor // LIVE_LAG

        loaded, self._loaded = sorted(self._loaded, key=position), []
        for _, monitors in groupby(loaded, position):
            Subscription(self._context, list(monitors))
