"""Sources run against a real archive, but in the test's own process."""

import asyncio
from pathlib import Path

from escd_lab import config
from escd_lab.sources.supervision import declare, supervise
from tests.lab.calls import joined

GHZ = """OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; h q[0]; cx q[0],q[1]; cx q[1],q[2];"""


class InlineWorkers:
    async def call(self, function, *arguments):
        return function(*arguments)

    def dedicated(self, _name):
        return self


def source_of(keys, qasm=GHZ, name="s"):
    circuit = f"qasm = '''{qasm}'''" if qasm else ""
    (source,) = config.parse(f"[[streams]]\nname = '{name}'\n{circuit}\n{keys}", Path())
    return source


def run(archive, source, until=lambda: False):
    """Until the source ends; or stop it where it stands, as a crash would, once `until()` holds."""

    async def supervised():
        await declare(source, archive, InlineWorkers())
        task = asyncio.create_task(supervise(source, archive, InlineWorkers()))
        while not task.done() and not until():
            await asyncio.wait([task], timeout=0.005)

    asyncio.run(supervised())
    return source.status


def stored_batches(archive, name="s", start=0):
    batches = []
    while more := archive.read(name, start)[1]:
        batches += more
        start = more[-1].first_index + more[-1].count
    return batches


def stored(archive, name="s"):
    return joined(stored_batches(archive, name))
