"""archive.proto's promises, kept by a real `escd lab`."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import httpx
import numpy as np
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from escd_shared import batch
from escd_shared.records import Records, Shape
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.calls import Caller, batches_of, joined, random_records, refusal
from tests.support.processes import Service, environment, eventually, free_port, run_escd

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(scope="module")
def process(tmp_path_factory):
    metrics = f"127.0.0.1:{free_port()}"
    with Service("lab", tmp_path_factory.mktemp("lab"), "--metrics-listen", metrics) as lab:
        lab.metrics_url = f"http://{metrics}/metrics"
        yield lab
        assert lab.stop() == 0 and "Traceback" not in lab.log


@pytest.fixture
def caller(process):
    return Caller(process.address)


@pytest.mark.parametrize(("qubits", "ensemble", "shots"), [(5, "local", 1), (3, "joint", 4)])
def test_any_range_comes_back_as_it_was_appended(caller, qubits, ensemble, shots):
    records = random_records(300, qubits, ensemble, shots)
    caller.fill(ensemble, records, 70, started_at=5, ended_at=9, backend="b", job_id="j")
    for start, stop in [(0, 300), (70, 140), (3, 5), (69, 211), (299, 300)]:
        found = caller.batches(ensemble, start * shots, stop * shots)
        assert found[0].first_index == start * shots
        assert joined(found) == records[start * shots : stop * shots]
        assert {(b.started_at, b.ended_at, b.backend, b.job_id) for b in found} == {
            (5, 9, "b", "j")
        }
    assert caller.batches(ensemble, 4 * shots, 4 * shots) == []
    stream = next(stream for stream in caller.streams() if stream.name == ensemble)
    assert batch.decode_shape(stream.shape) == records.shape
    assert (stream.first_index, stream.next_index, stream.last_record_at) == (0, 300 * shots, 9)
    assert (stream.state, stream.source) == (pb.STREAM_STATE_OPEN, "append")


def test_a_subscriber_replays_and_then_follows(caller):
    batches = batches_of(random_records(40), 10, started_at=1, ended_at=2)
    caller.append("live", batches[0])
    caller.append("live", batches[1])
    responses = caller.subscribe("live", 0, 35)
    assert next(responses) == pb.SubscribeResponse(batches=batches[:2], next_index=20)
    caller.append("live", batches[2])
    assert next(responses) == pb.SubscribeResponse(batches=[batches[2]], next_index=30)
    caller.append("live", batches[3])
    assert [(each.batches[0].count, each.next_index) for each in responses] == [(5, 40)]


def test_times_of_zero_mean_now(caller):
    before = time.time_ns()
    caller.append("now", batch.encode(random_records(5), 0))
    (stored,) = caller.batches("now", 0, 5)
    assert before <= stored.started_at <= stored.ended_at <= time.time_ns()


def test_a_retry_is_a_duplicate_however_it_is_batched(caller):
    records = random_records(110)
    caller.fill("retry", records[:100], 30, job_id="first\0job")
    assert caller.append("retry", batch.encode(records[30:60], 30, job_id="first\0job")).duplicate
    assert caller.append("retry", batch.encode(records[7:95], 7)).duplicate
    for other, index in [(records[31:61], 30), (records[90:110], 90), (records[:5], 101)]:
        code, message = refusal(caller.append, "retry", batch.encode(other, index))
        assert code == "ABORTED" and "is 100" in message
    assert not caller.append("retry", batch.encode(records[100:], 100, job_id="second")).duplicate
    assert caller.records("retry", 0, 110) == records
    counts = [
        caller.describe("retry", job).job_records for job in ("first\0job", "second", "x", "")
    ]
    assert counts == [100, 10, 0, 0]


def test_of_racing_producers_exactly_one_wins(caller):
    def attempt(seed):
        try:
            caller.append("race", batch.encode(random_records(50, seed=seed), 0))
        except grpc.RpcError as error:
            return error.code().name
        return "OK"

    with ThreadPoolExecutor(8) as pool:
        codes = list(pool.map(attempt, range(8)))
    assert sorted(codes) == ["ABORTED"] * 7 + ["OK"]
    assert caller.records("race", 0, 50) == random_records(50, seed=codes.index("OK"))


def test_a_refused_first_batch_creates_no_stream(caller):
    good = batch.encode(random_records(8), 0)
    damaged = batch.encode(random_records(8), 0)
    damaged.checksum ^= 1
    no_basis = batch.encode(random_records(8), 0)
    no_basis.settings = b"\xff" * 6
    no_basis.checksum = batch.checksum(no_basis)
    for name, message, code, words in [
        ("refused", damaged, "INVALID_ARGUMENT", "checksum"),
        ("refused", no_basis, "INVALID_ARGUMENT", "a basis is"),
        ("refused", pb.Batch(), "INVALID_ARGUMENT", "ensemble"),
        ("refused", batch.encode(random_records(8), 2**64 - 8), "ABORTED", "is 0"),
        ("refused/../x", good, "INVALID_ARGUMENT", "no stream name"),
    ]:
        found = refusal(caller.append, name, message)
        assert found[0] == code and words in found[1]
    assert not [stream for stream in caller.streams() if stream.name.startswith("refused")]


def test_wrong_requests_get_their_status_codes(caller):
    caller.fill("pairs", random_records(10, shots=2), 10)
    uuid = caller.stream("pairs").uuid
    assert len(caller.batches("pairs", 0, 2, uuid)) == 1
    assert refusal(caller.batches, "pairs", 0, 2, "another")[0] == "FAILED_PRECONDITION"
    assert refusal(caller.batches, "pairs", 22, None)[0] == "OUT_OF_RANGE"
    assert refusal(caller.batches, "pairs", 2**64 - 2, None)[0] == "OUT_OF_RANGE"
    for start, stop in [(1, 4), (0, 3), (4, 2)]:
        assert refusal(caller.batches, "pairs", start, stop)[0] == "INVALID_ARGUMENT"
    for name in ("absent", "\0" * 20_000):
        for code, message in (refusal(caller.describe, name), refusal(caller.batches, name, 0, 2)):
            assert code == "NOT_FOUND" and "pairs" in message
    code, message = refusal(caller.append, "pairs", batch.encode(random_records(2), 20))
    assert code == "FAILED_PRECONDITION" and "2 shots a setting" in message


def test_small_batches_of_fixed_settings_are_caught_and_can_be_forced(caller):
    fixed = Records(Shape(3), np.full((2, 3), 2), np.zeros((2, 3), np.uint8))
    with pytest.raises(grpc.RpcError) as caught:
        for index in range(0, 200, 2):
            caller.append("fixed", batch.encode(fixed, index))
    assert caught.value.code().name == "INVALID_ARGUMENT"
    assert "allow_nonrandom" in caught.value.details()
    assert 0 < index == caller.stream("fixed").next_index
    many = Records.concatenate([fixed] * 500)
    caller.append("fixed", batch.encode(many, index), allow_nonrandom=True)
    honest = caller.append("fixed", batch.encode(random_records(500), index + 1000))
    assert honest.stream.next_index == index + 1500
    assert honest.stream.nonrandom == "every record has the same setting, so the bases are biased"
    assert (
        refusal(caller.append, "fixed", batch.encode(many, index + 1500))[0] == "INVALID_ARGUMENT"
    )


def test_a_refused_batch_does_not_count_against_later_ones(caller):
    records = random_records(2000)
    caller.append("audit", batch.encode(records[:1000], 0))
    order = np.lexsort(records.settings.T)
    by_basis = Records(records.shape, records.settings[order], records.outcomes[order])
    assert refusal(caller.append, "audit", batch.encode(by_basis, 1000))[0] == "INVALID_ARGUMENT"
    assert caller.append("audit", batch.encode(records[1000:], 1000)).stream.next_index == 2000


def test_subscribers_that_do_not_read_hold_up_nobody_and_cost_little(process, caller):
    batches = batches_of(random_records(1000, qubits=200, shots=1000), 40)  # 25 of 1 MB
    for message in batches[:-1]:
        caller.append("wide", message)
    server = psutil.Process(process.process.pid)
    before = server.memory_info().rss
    stalled = [Caller(process.address, options=[("grpc.http2.bdp_probe", 0)]) for _ in range(8)]
    calls = [caller.subscribe("wide") for caller in stalled]
    assert [next(call).batches[0].first_index for call in calls] == [0] * 8
    caller.append("wide", batches[-1])
    assert [each.checksum for each in caller.batches("wide", 0, 10**6)] == [
        each.checksum for each in batches
    ]
    assert server.memory_info().rss - before < 100e6  # a queue for each would hold 190 MB
    assert [next(calls[0]).batches[0].checksum for _ in batches[1:]] == [
        b.checksum for b in batches[1:]
    ]
    for call in calls:
        call.cancel()
    eventually(lambda: "escd_lab_subscribers 0.0" in metrics_of(process))
    assert 'escd_lab_records_total{stream="wide"} 1e+06' in metrics_of(process)


def metrics_of(process):
    return httpx.get(process.metrics_url, trust_env=False).text


def test_health_reflection_and_the_probe(process, caller):
    for name in ("", "escd.v1.ArchiveService"):
        request = health_pb2.HealthCheckRequest(service=name)
        reply = health_pb2_grpc.HealthStub(caller.channel).Check(request)
        assert reply.status == reply.SERVING
    assert (
        "escd.v1.ArchiveService" in ProtoReflectionDescriptorDatabase(caller.channel).get_services()
    )
    for port, code in ((process.port, 0), (free_port(), 1)):
        probe = [sys.executable, "-m", "escd_lab.probe"]
        env = environment({"ESCD_LISTEN": f"0.0.0.0:{port}"})
        assert subprocess.run(probe, env=env, capture_output=True).returncode == code


def test_a_lab_without_streams_loads_no_qiskit(service):
    process = service("lab", cold=True)
    libraries = " ".join(each.path for each in psutil.Process(process.process.pid).memory_maps())
    assert "cygrpc" in libraries and "qiskit" not in libraries


def test_a_taken_port_or_folder_is_one_clear_line(process, tmp_path):
    for data, listen, words in [
        (tmp_path / "new", process.address, "Address already in use"),
        (process.data, f"127.0.0.1:{free_port()}", "another process is using"),
    ]:
        done = run_escd("lab", "--data", data, "--listen", listen)
        assert done.returncode == 1 and words in done.stderr and done.stderr.count("\n") == 1
    assert not (tmp_path / "new").exists()


WITHOUT_ESCD = """
import runpy, sys

class Barrier:
    def find_spec(self, name, *_):
        assert not name.startswith("escd"), f"it imports {name}"

sys.meta_path.insert(0, Barrier())
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def test_the_outside_producer_needs_only_the_contract(process, caller):
    program = [sys.executable, "-c", WITHOUT_ESCD, EXAMPLES / "outside_producer.py"]
    for count in (1501, 2499):
        command = [*program, process.address, "outside", str(count)]
        subprocess.run(command, check=True, env=environment({"no_proxy": "127.0.0.1"}))
    records = caller.records("outside", 0, 4000)
    signs = 1.0 - 2 * records.outcomes
    bloch = [[signs[records.settings[:, q] == b, q].mean() for b in range(3)] for q in range(2)]
    assert np.allclose(bloch, [[0, 1, 0], [0.6, 0, -0.8]], atol=0.2)  # 7 standard errors
