"""Real labs that are killed, stopped, starved of disk and cut off from their database."""

import resource
import signal
import subprocess
import sys

import psutil
import pytest
import sqlalchemy as sa

from escd_lab.archive import tables
from escd_shared import batch
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.calls import Caller, random_records, refusal
from tests.lab.in_process import GHZ, run, source_of, stored
from tests.support.api import Api
from tests.support.extras import needs_ibm
from tests.support.processes import ESCD, environment, eventually, free_port

SEEDED = "seed = 3\nnoise.depolarizing = 0.1\n"


def config_with(folder, **streams):
    path = folder / "lab.toml"
    tables = (f"[[streams]]\nname = '{name}'\n{keys}\n" for name, keys in streams.items())
    path.write_text("".join(tables))
    return path


def undisturbed(archive, count):
    run(archive, source_of(f"{SEEDED}max_records = {count}"))
    return stored(archive)


def grown(caller, by=1):
    """Wait until the stream `s` has grown, and return its length."""
    start = caller.stream("s").next_index
    eventually(lambda: caller.stream("s").next_index >= start + by)
    return caller.stream("s").next_index


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="making writes fail needs Linux's prlimit")
def test_sigkill_and_a_file_that_cannot_grow_change_no_record(service, tmp_path, archive):
    path = config_with(tmp_path, s=f"qasm = '{GHZ}'\n{SEEDED}rate = 20000")
    lab = service("lab", "--config", path)
    caller = Caller(lab.address)
    (stream,) = caller.streams()
    assert (stream.state, stream.source, stream.rate) == (pb.STREAM_STATE_RUNNING, "aer", 20_000)
    extra = batch.encode(random_records(10), 0)
    assert refusal(caller.append, "s", extra)[0] == "FAILED_PRECONDITION"
    seen = grown(caller)
    workers = psutil.Process(lab.process.pid).children()
    lab.kill()
    eventually(lambda: workers and all(map(is_gone, workers)))

    caller = Caller(lab.start().address)
    assert caller.stream("s").uuid == stream.uuid and caller.stream("s").next_index >= seen
    grown(caller)
    hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, (0, hard))
    eventually(lambda: "waiting to try again" in caller.stream("s").detail)
    assert refusal(caller.append, "other", extra)[0] in ("RESOURCE_EXHAUSTED", "UNAVAILABLE")
    assert len(caller.records("s", 0, seen)) == seen
    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, (hard, hard))
    end = grown(caller, 4000)
    assert caller.stream("s").detail == ""
    assert caller.records("s", 0, end) == undisturbed(archive, end)


@needs_ibm
def test_a_failed_or_busy_source_disturbs_neither_the_others_nor_the_exit(service, tmp_path):
    hours = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[18]; h q; t q;'
    path = config_with(
        tmp_path,
        busy=f"qasm = '{hours}'\nnoise.depolarizing = 0.5\nshots_per_setting = 2000\nsplit = false",
        broken=f"qasm = '{GHZ}'\nsource = 'ibm'\nbackend = 'fake_nowhere'\nshot_budget = 10",
        s=f"qasm = '{GHZ}'\nrate = 10000",
    )
    lab = service("lab", "--config", path, "--retain-records", 1000)
    caller = Caller(lab.address)
    eventually(lambda: caller.stream("broken").state == pb.STREAM_STATE_FAILED)
    assert "no fake backend fake_nowhere" in caller.stream("broken").detail
    eventually(lambda: caller.stream("s").first_index)
    assert refusal(caller.batches, "s", 0, 1)[0] == "OUT_OF_RANGE"
    waiting = caller.subscribe("busy")
    grown(caller)
    workers = psutil.Process(lab.process.pid).children()
    lab.process.send_signal(signal.SIGINT)
    assert lab.process.wait(30) == 0
    assert refusal(next, waiting) == ("UNAVAILABLE", "the lab is stopping")
    eventually(lambda: workers and all(map(is_gone, workers)))
    assert "Traceback" not in lab.log


@pytest.mark.release
def test_two_labs_on_postgres_share_one_source(service, tmp_path, postgres_url, new_archive):
    path = config_with(tmp_path, s=f"qasm = '{GHZ}'\n{SEEDED}rate = 5000")
    first = service("lab", "--config", path, data=postgres_url)
    grown(Caller(first.address))
    second = service("lab", "--config", path, data=postgres_url)
    one, two = Caller(first.address), Caller(second.address)
    eventually(lambda: "standing by" in two.stream("s").detail)
    end = two.stream("s").next_index
    assert len(two.records("s", end, end + 2000)) == 2000  # live, from the other lab's writes

    shared = new_archive(postgres_url)
    first.freeze()
    with shared.writing() as connection:  # spares the test the wait for the lease to lapse
        connection.execute(tables.streams.update().values(lease_until=0))
    grown(two, 2000)
    first.thaw()
    eventually(lambda: "standing by" in one.stream("s").detail)

    others = "datname = current_database() AND pid <> pg_backend_pid()"
    with shared.writing() as connection:
        cut = sa.text(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")
        assert len(connection.execute(cut).all()) >= 2
    end = grown(two, 2000)
    assert one.records("s", 0, end) == undisturbed(new_archive(), end)
    assert (first.stop(), second.stop()) == (0, 0)
    assert not shared.stream("s").leased


@pytest.mark.release
def test_escd_up_prunes_as_told_and_shows_the_rate_that_it_measures(tmp_path):
    unreachable = "rate = 1e9\nensemble = 'joint'\nretain_records = 1"
    path = config_with(
        tmp_path, slow=f"qasm = '{GHZ}'\n{unreachable}", s=f"qasm = '{GHZ}'\nrate = 500"
    )
    http, grpc = free_port(), free_port()
    flags = ["--config", path, "--http-port", http, "--grpc-port", grpc, "--retain-records", 1000]
    process = subprocess.Popen([*ESCD, "up", *map(str, flags)], cwd=tmp_path, env=environment())
    try:
        with Api(f"http://127.0.0.1:{http}") as api:

            def measured():
                streams = api.ok("GET", "/v1/streams")["items"]
                return (
                    all(each["measured_rate"] and each["first_index"] for each in streams)
                    and streams
                )

            api.ready()
            s, slow = eventually(measured, interval=0.5)
    finally:
        process.terminate()
        process.wait()
    assert slow["rate"] == 1e9 and slow["measured_rate"] < 1e5
    assert s["rate"] == 500 and s["next_index"] - s["first_index"] >= 1000
