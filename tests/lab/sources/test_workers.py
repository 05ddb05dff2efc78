"""The lab's child processes, when they die or cannot start."""

import asyncio
import os
import sys

import pytest

from escd_lab.sources import supervision
from escd_lab.sources.workers import Workers
from escd_shared.errors import EscdError
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.in_process import source_of, stored
from tests.support.extras import needs_ibm

IBM = "source = 'ibm'\nbackend = 'fake_manila'\nshot_budget = 50\nmax_retries = 0"


def test_a_worker_that_dies_or_raises_fails_only_its_call():
    async def scenario():
        workers = Workers()
        try:
            first = await workers.call(os.getpid)
            assert await workers.call(print, "not among the replies") is None
            with pytest.raises(EscdError, match="ZeroDivisionError"):
                await workers.call(divmod, 1, 0)
            assert await workers.call(os.getpid) == first
            with pytest.raises(EscdError, match="ended with status 7"):
                await workers.call(os._exit, 7)
            assert await workers.call(os.getpid) not in (first, os.getpid())
        finally:
            await workers.stop()

    asyncio.run(scenario())


def test_a_worker_that_is_slow_to_end_shows_its_own_status():
    program = "import os, time; os.closerange(3, 99); time.sleep(0.2); os._exit(7)"
    with pytest.raises(EscdError, match="ended with status 7"):
        asyncio.run(Workers().dedicated("s").call(exec, program))


@pytest.mark.parametrize(
    "keys", ["max_records = 50", pytest.param(IBM, marks=needs_ibm)], ids=["aer", "ibm"]
)
def test_a_source_waits_for_as_long_as_no_worker_can_start(keys, archive, tmp_path, monkeypatch):
    python, wrapper = sys.executable, tmp_path / "python"
    monkeypatch.setattr(sys, "executable", str(wrapper))
    monkeypatch.setattr(supervision, "_WORKER_PAUSE", 0.2)
    source = source_of(keys)
    archive.declare(source.name, source.shape, source.kind)

    async def scenario():
        workers = Workers()
        task = asyncio.create_task(supervision.supervise(source, archive, workers))

        async def shown(cause):
            while not task.done() and cause not in source.status.detail:
                await asyncio.wait([task], timeout=0.01)
            assert source.status.state == pb.STREAM_STATE_RUNNING, source.status.detail
            assert source.status.detail.startswith("waiting to try again")

        try:
            await shown("No such file")
            # Qiskit cannot be imported where no file can be written.
            wrapper.write_text(f'#!/bin/sh\nulimit -f 0\nexec "{python}" "$@"\n')
            wrapper.chmod(0o700)
            await shown("No usable temporary directory")
            monkeypatch.setattr(sys, "executable", python)
            await task
        finally:
            await workers.stop()

    asyncio.run(scenario())
    assert source.status.state == pb.STREAM_STATE_FINISHED, source.status.detail
    assert len(stored(archive)) == 50
