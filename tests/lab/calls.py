"""A plain, blocking client of a lab, and records to send it."""

import grpc
import numpy as np
import pytest

from escd_shared import batch
from escd_shared.ensembles import ENSEMBLES
from escd_shared.records import Records, Shape
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.stubs.archive_pb2_grpc import ArchiveServiceStub

OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_reconnect_backoff_ms", 200),
]


def random_records(rounds, qubits=3, ensemble="local", shots=1, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (rounds * shots, qubits), dtype=np.uint8)
    settings = ENSEMBLES[ensemble].draw(rng, rounds, qubits)
    return Records(Shape(qubits, ensemble, shots), settings, bits)


def batches_of(records, rounds, **provenance):
    size = rounds * records.shape.shots_per_setting
    parts = enumerate(records.split(rounds))
    return [batch.encode(part, number * size, **provenance) for number, part in parts]


def joined(batches):
    return Records.concatenate([batch.decode(each) for each in batches])


def refusal(call, *arguments, **options):
    """The status code's name and the message of a call that must fail."""
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **options)
    return caught.value.code().name, caught.value.details()


class Caller:
    def __init__(self, address, token=None, tls=None, options=()):
        options = [*OPTIONS, *options]
        if tls is None:
            self.channel = grpc.insecure_channel(address, options)
        else:
            self.channel = grpc.secure_channel(address, tls, options)
        self.stub = ArchiveServiceStub(self.channel)
        metadata = [("authorization", f"Bearer {token}")] if token else []
        self.extras = {"metadata": metadata, "timeout": 120}

    def streams(self):
        return list(self.stub.ListStreams(pb.ListStreamsRequest(), **self.extras).streams)

    def describe(self, name, job_id=""):
        request = pb.DescribeStreamRequest(name=name, job_id=job_id)
        return self.stub.DescribeStream(request, **self.extras)

    def stream(self, name):
        return self.describe(name).stream

    def append(self, name, message, **flags):
        return self.stub.Append(pb.AppendRequest(name=name, batch=message, **flags), **self.extras)

    def finish(self, name, reason=""):
        request = pb.FinishStreamRequest(name=name, reason=reason)
        return self.stub.FinishStream(request, **self.extras).stream

    def delete(self, name, uuid):
        self.stub.DeleteStream(pb.DeleteStreamRequest(name=name, uuid=uuid), **self.extras)

    def fill(self, name, records, rounds, chosen_settings=False, **provenance):
        for message in batches_of(records, rounds, **provenance):
            self.append(name, message, chosen_settings=chosen_settings)

    def subscribe(self, name, start=0, stop=None, uuid=""):
        request = pb.SubscribeRequest(name=name, start_index=start, stop_index=stop, uuid=uuid)
        return self.stub.Subscribe(request, **self.extras)

    def batches(self, name, start, stop, uuid=""):
        return [b for response in self.subscribe(name, start, stop, uuid) for b in response.batches]

    def records(self, name, start, stop):
        return joined(self.batches(name, start, stop))
