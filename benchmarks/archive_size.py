"""The size of the SQLite file against 3 bits a qubit, for local records on 20 qubits."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from escd_lab.archive.store import Archive
from escd_shared import batch
from escd_shared.ensembles import local
from escd_shared.records import Records, Shape

SHAPE = Shape(20)
RECORDS = 500_000


def stored_bytes(batch_records):
    """All that is in the data folder after a clean stop, schema and indexes included."""
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (RECORDS, SHAPE.qubits), dtype=np.uint8)
    records = Records(SHAPE, local.draw(rng, RECORDS, SHAPE.qubits), bits)
    with tempfile.TemporaryDirectory() as folder:
        with closing(Archive(folder)) as archive:
            for number, part in enumerate(records.split(batch_records)):
                now = time.time_ns()
                provenance = {"backend": "some_backend", "job_id": "a-job-id-of-some-length"}
                first = number * batch_records
                archive.append(
                    "size", batch.encode(part, first, started_at=now, ended_at=now, **provenance)
                )
        return sum(path.stat().st_size for path in Path(folder).iterdir())


def rows() -> list[tuple[str, str, str]]:
    table = []
    for kind, batch_records in (("imported", batch.rounds_per_batch(SHAPE)), ("live", 400)):
        bits = 8 * stored_bytes(batch_records) / (RECORDS * SHAPE.qubits)
        table.append(
            (
                f"Archive size, local, 20 qubits, {kind} batches of {batch_records:,} records",
                f"{bits:.2f} bits a qubit",
                "the records alone take 3",
            )
        )
    return table


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
