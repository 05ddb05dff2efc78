"""Feed a lab from your own control software, with nothing but archive.proto and gRPC.

    pip install grpcio grpcio-tools
    python outside_producer.py 127.0.0.1:50051 my-device 10000

Replace `measure` with a call to your device. Set ESCD_APPEND_TOKEN or ESCD_TOKEN, if the lab has.
"""

import argparse
import os
import random
import struct
import sys
import time
import zlib
from pathlib import Path

import grpc

# grpcio-tools compiles the contract on import. Point this at wherever you keep your copy.
sys.path.append(str(Path(__file__).resolve().parents[1] / "protos" / "escd" / "v1"))
messages, services = grpc.protos_and_services("archive.proto")

X, Y, Z = 0, 1, 2
BLOCH_VECTORS = [(0.0, 1.0, 0.0), (0.6, 0.0, -0.8)]
QUBITS = len(BLOCH_VECTORS)
BATCH_RECORDS = 1000
PASSING = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
)

entropy = random.SystemRandom()


def measure(bases):
    """One shot, as a bit for each qubit; 0 is eigenvalue +1. This one simulates a product state."""
    means = (vector[basis] for vector, basis in zip(BLOCH_VECTORS, bases, strict=True))
    return [int(entropy.random() >= (1 + mean) / 2) for mean in means]


def pack(rows, width):
    """`width` bits a value: qubit 0 first, low bit first, and no padding between rows."""
    values = [value for row in rows for value in row]
    packed = bytearray((len(values) * width + 7) // 8)
    for position, value in enumerate(values):
        packed[position * width // 8] |= value << position * width % 8
    return bytes(packed)


def measured_batch(first_index, count):
    started_at = time.time_ns()
    # The false-alarm bound needs a fresh, uniform draw for every round, kept in this order.
    bases = [[entropy.choice((X, Y, Z)) for _ in range(QUBITS)] for _ in range(count)]
    settings, outcomes = pack(bases, 2), pack(map(measure, bases), 1)
    header = struct.pack("<QIIII", first_index, count, QUBITS, messages.ENSEMBLE_LOCAL, 1)
    return messages.Batch(
        shape=messages.Shape(qubits=QUBITS, ensemble=messages.ENSEMBLE_LOCAL, shots_per_setting=1),
        first_index=first_index,
        count=count,
        settings=settings,
        outcomes=outcomes,
        checksum=zlib.crc32(header + settings + outcomes),
        started_at=started_at,
        ended_at=time.time_ns(),
        backend="outside_producer.py",
    )


def call(method, request):
    """Repeating an Append is safe: the lab recognises a batch that it already has."""
    token = os.environ.get("ESCD_APPEND_TOKEN") or os.environ.get("ESCD_TOKEN")
    metadata = [("authorization", f"Bearer {token}")] if token else []
    for pause in (1, 2, 4, 8):
        try:
            return method(request, metadata=metadata, timeout=30)
        except grpc.RpcError as error:
            if error.code() not in PASSING:
                raise
            time.sleep(pause)
    return method(request, metadata=metadata, timeout=30)


def produce(lab, name, records):
    try:
        request = messages.DescribeStreamRequest(name=name)
        index = call(lab.DescribeStream, request).stream.next_index
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.NOT_FOUND:
            raise
        index = 0  # the first batch creates the stream
    end = index + records
    while index < end:
        batch = measured_batch(index, min(BATCH_RECORDS, end - index))
        call(lab.Append, messages.AppendRequest(name=name, batch=batch))
        index += batch.count
    return end


def main():
    parser = argparse.ArgumentParser(description="Append simulated records to a lab.")
    parser.add_argument("lab", help="HOST:PORT")
    parser.add_argument("stream")
    parser.add_argument("records", type=int)
    arguments = parser.parse_args()
    with grpc.insecure_channel(arguments.lab) as channel:
        lab = services.ArchiveServiceStub(channel)
        try:
            end = produce(lab, arguments.stream, arguments.records)
        except grpc.RpcError as error:
            sys.exit(f"{error.code().name}: {error.details()}")
    print(f"{arguments.stream} now has {end} records")


if __name__ == "__main__":
    main()
