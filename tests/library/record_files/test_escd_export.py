import json
import struct
import zlib

import numpy as np

from escd_shared import batch
from tests.library.samples import as_export, random_records
from tests.support import born

RECORDS = random_records(6, 2)
HEADER = {
    "stream": "sample",
    "uuid": "1234",
    "qubits": 2,
    "ensemble": "local",
    "shots_per_setting": 1,
    "first_index": 10,
    "next_index": 16,
}
FIRST, SECOND = (batch.encode(RECORDS[at : at + 3], 10 + at) for at in (0, 3))


def as_documented(*parts, version=1):
    payloads = [json.dumps(HEADER).encode(), *(part.SerializeToString() for part in parts)]
    frames = (struct.pack(f"<I{len(p)}sI", len(p), p, zlib.crc32(p)) for p in payloads)
    return b"\x89ESCD\r\n\x1a" + struct.pack("<I", version) + b"".join(frames)


def test_the_documented_layout_is_written_and_read(read):
    assert as_export(RECORDS, first=10, rounds=3) == as_documented(FIRST, SECOND)
    assert read(as_documented(FIRST, SECOND)) == RECORDS


def test_joint_rounds_survive(read, refusal):
    rng = np.random.default_rng(0)
    records = born.measure(rng, born.random_state(rng, 2), 70, "joint", shots=3)
    assert read(as_export(records)) == records
    assert read(as_export(records), shots_per_setting=3) == records
    assert "has 3 shots a setting" in refusal(as_export(records), shots_per_setting=1)


def test_every_cut_and_every_changed_byte_is_noticed(refusal):
    whole = as_documented(FIRST, SECOND)
    for at in range(8, len(whole)):
        assert "cut short" in refusal(whole[:at])
        assert "export" in refusal(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])


def test_whole_batches_cannot_go_astray(refusal):
    assert "record 10: the export is damaged" in refusal(as_documented(SECOND, FIRST))
    assert "more follows" in refusal(as_documented(FIRST, SECOND) * 2)


def test_a_newer_version_is_refused(refusal):
    assert "upgrade escd" in refusal(as_documented(FIRST, SECOND, version=2))
