"""How many devices one lab takes through `Append`: 100 qubits, 200 records every 50 ms each."""

import asyncio
import tempfile

import numpy as np

from benchmarks.services import cpu_seconds
from escd_shared import batch
from escd_shared.address import Address
from escd_shared.client import ArchiveClient
from escd_shared.ensembles import local
from escd_shared.records import Records, Shape
from tests.support.processes import Service

DEVICES, QUBITS, BATCH, BATCHES_A_SECOND = 25, 100, 200, 20
BATCHES = 100


async def devices_a_core(lab, records, *, audited):
    """By the lab's processor time, with all the producers appending as fast as it answers."""
    batches = [batch.encode(part, BATCH * i) for i, part in enumerate(records.split(BATCH))]
    async with ArchiveClient(Address("127.0.0.1", lab.port)) as client:

        async def produce(device, messages):
            for each in messages:
                await client.append(f"{audited}-{device}", each, chosen_settings=not audited)

        await asyncio.gather(*(produce(device, batches[:1]) for device in range(DEVICES)))
        before = cpu_seconds(lab)
        await asyncio.gather(*(produce(device, batches[1:]) for device in range(DEVICES)))
    return DEVICES * (BATCHES - 1) / BATCHES_A_SECOND / (cpu_seconds(lab) - before)


def rows():
    rng, count = np.random.default_rng(0), BATCH * BATCHES
    bits = rng.integers(0, 2, (count, QUBITS), dtype=np.uint8)
    records = Records(Shape(QUBITS), local.draw(rng, count, QUBITS), bits)
    with tempfile.TemporaryDirectory() as folder, Service("lab", folder) as lab:
        audited = asyncio.run(devices_a_core(lab, records, audited=True))
        chosen = asyncio.run(devices_a_core(lab, records, audited=False))
    work = "`Append`: devices of 100 qubits, 200 records every 50 ms"
    return [(work, f"{audited:.0f} a core", f"{chosen:.0f} with no audit")]


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
