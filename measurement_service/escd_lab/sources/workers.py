"""Child processes for Qiskit's work.

Aer keeps Python's interpreter lock for a whole run, so on a thread it would freeze the gRPC
server. A child can also be stopped at once, and its crash fails only one stream.
"""

import asyncio
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from escd_lab.sources.worker_process import LENGTH
from escd_shared.errors import EscdError

T = TypeVar("T")

_ENDING_SECONDS = 10.0


class WorkerDiedError(EscdError):
    """The process ended in the middle of a call."""


class NoWorkerError(EscdError):
    """The machine, short of disk, memory or processes, could not start one. No call was begun."""

    def __init__(self, cause: OSError) -> None:
        super().__init__(f"no worker process can start: {cause}")


class Worker:
    """One process, started on first use and again after it has died. One call at a time."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Run a module-level function there. Whatever goes wrong is an `EscdError`."""
        request = pickle.dumps((function, arguments))
        if self._process is None or self._process.returncode is not None:
            try:
                self._process = await _spawn()
            except OSError as error:
                raise NoWorkerError(error) from None
        process = self._process
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(LENGTH.pack(len(request)) + request)
            await process.stdin.drain()
            (length,) = LENGTH.unpack(await process.stdout.readexactly(LENGTH.size))
            reply: T | Exception = pickle.loads(await process.stdout.readexactly(length))
        except (asyncio.IncompleteReadError, ConnectionError):
            with suppress(TimeoutError):  # a kill now could lose its exit status
                await asyncio.wait_for(process.wait(), _ENDING_SECONDS)
            await self.stop()
            raise WorkerDiedError(
                f"its worker process ended with status {process.returncode}; "
                "it may have run out of memory"
            ) from None
        except asyncio.CancelledError:
            await self.stop()  # else the next caller would get this call's reply
            raise
        if isinstance(reply, OSError):
            await self.stop()  # its libraries are half imported
            raise NoWorkerError(reply)
        if isinstance(reply, Exception):
            raise reply
        return reply

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


class Workers:
    """A pool for calls that keep no state, which grows only while its workers are all busy."""

    def __init__(self) -> None:
        self._all = [Worker() for _ in range(max(4, os.cpu_count() or 1))]
        self._idle = list(self._all)
        self._free = asyncio.Semaphore(len(self._all))
        self._dedicated: dict[str, Worker] = {}

    async def call(self, function: Callable[..., T], *arguments: object) -> T:
        async with self._free:
            worker = self._idle.pop()
            try:
                return await worker.call(function, *arguments)
            except WorkerDiedError:
                # Once more, in case the cause lay outside the call.
                return await worker.call(function, *arguments)
            finally:
                self._idle.append(worker)

    def dedicated(self, name: str) -> Worker:
        """A worker outside the pool, for calls that keep state or wait on a network."""
        return self._dedicated.setdefault(name, Worker())

    async def stop(self) -> None:
        await asyncio.gather(*(each.stop() for each in [*self._all, *self._dedicated.values()]))


async def _spawn() -> Any:
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("ESCD_")}
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "escd_lab.sources.worker_process"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        # What libraries print may hold credentials; faults come back as replies.
        stderr=asyncio.subprocess.DEVNULL,
        env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | inherited,
        process_group=0,  # Ctrl-C is for the lab, which then stops its workers
    )
