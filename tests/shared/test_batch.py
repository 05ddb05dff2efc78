import contextlib
import copy
import itertools
import struct
import zlib

import numpy as np
import pytest
from google.protobuf.message import DecodeError
from hypothesis import given
from hypothesis import strategies as st

from escd_shared import batch as batches
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import InputError
from escd_shared.records import Records, Shape
from escd_shared.stubs import archive_pb2 as pb

shapes = st.builds(
    Shape, st.sampled_from([1, 2, 3, 9, 64]), st.sampled_from(["local", "joint"]), st.integers(1, 3)
)


def random_records(shape, rounds):
    rng = np.random.default_rng(rounds)
    settings = ENSEMBLES[shape.ensemble].draw(rng, rounds, shape.qubits)
    bits = rng.integers(0, 2, (rounds * shape.shots_per_setting, shape.qubits))
    return Records(shape, settings, bits)


def test_the_bytes_are_the_documented_ones():
    records = Records.from_pennylane([[1, 0, 0], [1, 1, 0]], [[2, 1, 0], [0, 2, 1]])
    batch = batches.encode(records, 7)
    assert batch.settings == bytes([0b00_00_01_10, 0b01_10])
    assert batch.outcomes == bytes([0b011_001])
    header = struct.pack("<QIIII", 7, 2, 3, 1, 1)
    assert batch.checksum == zlib.crc32(header + batch.settings + batch.outcomes)


@given(shapes, st.integers(1, 20))
def test_records_survive_the_wire(shape, rounds):
    records = random_records(shape, rounds)
    wire = batches.encode(records, 6).SerializeToString()
    assert batches.decode(pb.Batch.FromString(wire)) == records


@given(shapes, st.lists(st.integers(1, 20), min_size=1, max_size=8))
def test_a_run_of_batches_decodes_to_their_records(shape, sizes):
    parts = [random_records(shape, rounds) for rounds in sizes]
    run = [batches.encode(part, 6) for part in parts]
    assert batches.decode_run(run, shape) == Records.concatenate(parts)


def test_a_run_names_the_batch_that_is_at_fault():
    shape = Shape(3)
    run = [batches.encode(random_records(shape, 5), start) for start in (0, 5, 10)]
    with pytest.raises(batches.CorruptBatchError, match=r"record 0 .* in a stream of 4 qubits"):
        batches.decode_run(run, Shape(4))
    run[1].settings = b"\x0c" + run[1].settings[1:]
    run[1].checksum = batches.checksum(run[1])
    with pytest.raises(batches.CorruptBatchError, match=r"record 5 .* row 0, qubit 1 holds 3"):
        batches.decode_run(run, shape)


@given(shapes, st.integers(1, 5), st.data())
def test_any_flipped_bit_is_caught(shape, rounds, data):
    wire = bytearray(batches.encode(random_records(shape, rounds), 6).SerializeToString())
    wire[data.draw(st.integers(0, len(wire) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises((batches.CorruptBatchError, DecodeError)):
        batches.decode(pb.Batch.FromString(bytes(wire)))


@pytest.mark.parametrize("ensemble", ["local", "joint"])
def test_a_batch_with_an_honest_checksum_decodes_exactly_or_is_refused(ensemble):
    """Random fields next to never fit together, so each batch is a sound one with two changed."""
    sound = batches.encode(random_records(Shape(1, ensemble), 1), 0)
    sizes = [0, 1, 2, 4, 2**32 - 1]
    contents = [b"", b"\0\0", *(bytes([byte]) for byte in range(256))]
    shape_values = {"qubits": sizes, "ensemble": range(-1, 4), "shots_per_setting": sizes}
    changes = [(field, value) for field, values in shape_values.items() for value in values]
    changes += [("count", size) for size in sizes]
    payloads = [(field, each) for field in ("settings", "outcomes") for each in contents]
    settings = set()
    for pair in itertools.product(changes, changes + payloads):
        batch = copy.deepcopy(sound)
        for field, value in pair:
            setattr(batch.shape if field in shape_values else batch, field, value)
        batch.checksum = batches.checksum(batch)
        with contextlib.suppress(batches.CorruptBatchError):
            assert batches.encode(batches.decode(batch), 0) == batch
            if (batch.shape, batch.count) == (sound.shape, sound.count):
                settings.add(batch.settings)
    assert len(settings) == {"local": 3, "joint": 24}[ensemble]


@pytest.mark.parametrize(
    ("bits", "recipes", "shots", "message"),
    [
        ([[0, 1]], [[0, 3]], 1, "row 0, qubit 1 holds 3"),
        ([[0, -1]], [[0, 1]], 1, "holds -1, but a bit is 0 or 1"),
        ([[0, 256]], [[0, 1]], 1, "holds 256"),
        ([[0, 0.5]], [[0, 1]], 1, "holds 0.5"),
        ([[0, 1]], [[0, 1, 2]], 1, "both must be"),
        ([[0], [1], [0]], [[0], [0], [0]], 2, "whole rounds"),
        ([[0], [1]], [[0], [1]], 2, "record 1 has another basis"),
        ([[0]], [[0]], 0, "shots_per_setting"),
    ],
)
def test_wrong_arrays_are_refused_with_the_cause(bits, recipes, shots, message):
    with pytest.raises(InputError, match=message):
        Records.from_pennylane(bits, recipes, shots)


def test_a_slice_cannot_cut_a_round():
    records = random_records(Shape(2, "local", 3), 4)
    assert Records.concatenate([records[:3], records[3:]]) == records
    with pytest.raises(InputError, match="whole rounds"):
        records[1:]
