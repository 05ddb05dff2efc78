"""The packed, checksummed form in which records travel and are stored."""

import struct
import zlib
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from escd_shared.ensembles import ENSEMBLES, EnsembleName
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.records import MAX_PAYLOAD_BYTES, Records, Shape
from escd_shared.stubs import archive_pb2 as pb

MAX_LABEL_LENGTH = 200

_PAIRS = "couplings", "failed_couplings"
_ENSEMBLE_NAMES: dict[int, EnsembleName] = {pb.ENSEMBLE_LOCAL: "local", pb.ENSEMBLE_JOINT: "joint"}


class CorruptBatchError(InputError):
    """A batch does not hold what it says."""


def encode_shape(shape: Shape) -> pb.Shape:
    return pb.Shape(
        qubits=shape.qubits,
        ensemble=pb.Ensemble.Value(f"ENSEMBLE_{shape.ensemble.upper()}"),
        shots_per_setting=shape.shots_per_setting,
    )


def decode_shape(shape: pb.Shape) -> Shape:
    return _shape(shape.qubits, shape.ensemble, shape.shots_per_setting)


@lru_cache(256)
def _shape(qubits: int, ensemble: int, shots_per_setting: int) -> Shape:
    if ensemble not in _ENSEMBLE_NAMES:
        raise InputError("use ENSEMBLE_LOCAL or ENSEMBLE_JOINT", "ensemble")
    return Shape(qubits, _ENSEMBLE_NAMES[ensemble], shots_per_setting)


def decode_layout(message: pb.Stream | pb.AppendRequest) -> Layout:
    shape = message.shape if isinstance(message, pb.Stream) else message.batch.shape
    if message.layout:
        return Layout.parsed(message.layout, shape.qubits, message.readout_flips)
    # Programs other than escd give the facts one by one.
    probes = None
    if message.HasField("probes"):
        probes = {f.name: getattr(message.probes, f.name) for f in pb.Probes.DESCRIPTOR.fields}
        probes |= {key: [(each.a, each.b) for each in probes[key]] for key in _PAIRS}
    return Layout.checked(
        shape.qubits,
        physical_qubits=message.physical_qubits,
        couplings=[(each.a, each.b) for each in message.couplings],
        circuits=[(each.name, each.bits) for each in message.circuits],
        detectors=message.detectors,
        readout_flips=message.readout_flips,
        probes=probes,
    )


@lru_cache(256)
def encode_layout(serialized: str, qubits: int) -> pb.Stream:
    """A stream's `layout`, with the fields that spell it out for programs other than escd."""
    layout, probes = Layout.parsed(serialized, qubits), None
    if layout.probes:
        described = layout.probes.described()
        described |= {key: [pb.Coupling(a=a, b=b) for a, b in described[key]] for key in _PAIRS}
        probes = pb.Probes(**described)
    return pb.Stream(
        layout=serialized,
        physical_qubits=layout.physical_qubits,
        couplings=[pb.Coupling(a=a, b=b) for a, b in layout.couplings],
        circuits=[pb.Circuit(name=name, bits=bits) for name, bits in layout.circuits],
        detectors=layout.detectors,
        probes=probes,
    )


def rounds_per_batch(shape: Shape, payload_bytes: int | None = None) -> int:
    """How many rounds make a batch of about `payload_bytes`; at least one.

    The usual size grows with a wide stream's qubits, as the fixed cost of handling a batch does.
    """
    payload_bytes = payload_bytes or 64 * min(max(shape.qubits, 1024), 16_384)
    bits = ENSEMBLES[shape.ensemble].id_bits(shape.qubits) + shape.qubits * shape.shots_per_setting
    return max(1, 8 * payload_bytes // bits)


def checksum(batch: pb.Batch) -> int:
    shape = batch.shape
    header = struct.pack(
        "<QIIiI",
        *(batch.first_index, batch.count),
        *(shape.qubits, shape.ensemble, shape.shots_per_setting),
    )
    return zlib.crc32(batch.outcomes, zlib.crc32(batch.settings, zlib.crc32(header)))


def encode(
    records: Records,
    first_index: int,
    *,
    started_at: int = 0,
    ended_at: int = 0,
    backend: str = "",
    job_id: str = "",
) -> pb.Batch:
    batch = pb.Batch(
        shape=encode_shape(records.shape),
        first_index=first_index,
        count=len(records),
        settings=ENSEMBLES[records.shape.ensemble].pack(records.settings),
        outcomes=np.packbits(records.outcomes, bitorder="little").tobytes(),
        started_at=started_at,
        ended_at=ended_at,
        backend=backend,
        job_id=job_id,
        boundaries=None if records.boundaries is None else records.boundaries.tolist(),
    )
    batch.checksum = checksum(batch)
    return batch


def decode(batch: pb.Batch) -> Records:
    """The batch's records, after every check that one batch allows."""
    shape = verify(batch)
    try:
        return _unpacked(shape, [batch], batch.settings, batch.outcomes)
    except InputError as error:
        raise _corrupt(batch, str(error)) from None


def decode_run(run: Sequence[pb.Batch], shape: Shape) -> Records:
    """Batches of one stream, end to end: as `decode` gives, but far quicker if they are small."""
    for batch in run:
        if (found := verify(batch)) != shape:
            raise _corrupt(batch, f"it has {found}, in a stream of {shape}")
    counts, id_bits = [batch.count for batch in run], ENSEMBLES[shape.ensemble].id_bits
    setting_bits = [count // shape.shots_per_setting * id_bits(shape.qubits) for count in counts]
    settings = _joined([batch.settings for batch in run], setting_bits)
    outcomes = _joined([batch.outcomes for batch in run], [n * shape.qubits for n in counts])
    try:
        return _unpacked(shape, run, settings, outcomes)
    except InputError:
        # One at a time, so that the error names the batch.
        return Records.concatenate([decode(batch) for batch in run])


def _unpacked(shape: Shape, run: Sequence[pb.Batch], settings: bytes, outcomes: bytes) -> Records:
    count, boundaries = 0, list[int]()
    for batch in run:
        boundaries += [count + at for at in batch.boundaries] if batch.boundaries else ()
        count += batch.count
    packed = np.frombuffer(outcomes, np.uint8)
    bits = np.unpackbits(packed, count=count * shape.qubits, bitorder="little")
    rounds = count // shape.shots_per_setting
    ids = ENSEMBLES[shape.ensemble].unpack(settings, rounds, shape.qubits)
    starts = np.array(boundaries, np.int64) if boundaries else None
    # A batch does not say whether its rounds or circuits came from counts.
    unordered = shape.shots_per_setting > 1 or starts is not None
    return Records(shape, ids, bits.reshape(count, -1), boundaries=starts, unordered=unordered)


def _joined(parts: Sequence[bytes], lengths: Sequence[int]) -> bytes:
    """Strings of `lengths` bits, without the zeros that pad each to whole bytes."""
    joined, carried, spare = [], 0, 0
    for part, length in zip(parts, lengths, strict=True):
        if spare or length % 8:
            number = int.from_bytes(part, "little") << spare | carried
            whole, spare = divmod(spare + length, 8)
            part = number.to_bytes(whole + 1, "little")
            part, carried = part[:-1], part[-1]
        joined.append(part)
    return b"".join([*joined, bytes([carried] if spare else [])])


def verify(batch: pb.Batch) -> Shape:
    """Check a batch's sizes and checksum without unpacking it."""
    try:
        shape = decode_shape(batch.shape)
    except InputError as error:
        raise _corrupt(batch, str(error.within("shape"))) from None
    shots = shape.shots_per_setting
    if batch.count == 0 or batch.count % shots or batch.first_index % shots:
        raise _corrupt(batch, f"its {batch.count} records are not whole rounds of {shots}")
    if len(batch.settings) + len(batch.outcomes) > MAX_PAYLOAD_BYTES:
        raise _corrupt(batch, f"it holds over {MAX_PAYLOAD_BYTES} bytes; send smaller batches")
    setting_bits = batch.count // shots * ENSEMBLES[shape.ensemble].id_bits(shape.qubits)
    for name, packed, bits in (
        ("settings", batch.settings, setting_bits),
        ("outcomes", batch.outcomes, batch.count * shape.qubits),
    ):
        if len(packed) != (bits + 7) // 8:
            raise _corrupt(batch, f"{name} has {len(packed)} bytes, not {(bits + 7) // 8}")
        if bits % 8 and packed[-1] >> bits % 8:
            raise _corrupt(batch, f"the unused bits at the end of {name} are not 0")
    if not 0 <= batch.started_at <= batch.ended_at:
        raise _corrupt(batch, "its times must satisfy 0 <= started_at <= ended_at")
    if batch.boundaries and any(a >= b for a, b in pairwise([*batch.boundaries, batch.count])):
        raise _corrupt(batch, "its boundaries must rise, and be below its count")
    if max(len(batch.backend), len(batch.job_id)) > MAX_LABEL_LENGTH:
        raise _corrupt(batch, f"backend and job_id take at most {MAX_LABEL_LENGTH} characters")
    if batch.checksum != checksum(batch):
        raise _corrupt(batch, "its checksum does not match its contents")
    return shape


def _corrupt(batch: pb.Batch, reason: str) -> CorruptBatchError:
    return CorruptBatchError(f"the batch at record {batch.first_index} is corrupt: {reason}")
