"""Streams that have ended raise no stall, and can be deleted."""

import numpy as np
import pytest
import sqlalchemy as sa

from escd_lab.archive import ending, leases, tables
from escd_lab.archive.refusals import Refusal
from escd_shared import batch
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.calls import Caller, batches_of, random_records, refusal
from tests.lab.in_process import GHZ, stored
from tests.support.api import Api
from tests.support.processes import eventually, run_escd

RECORDS = random_records(600, qubits=2)


def test_deleting_leaves_nothing_of_one_stream_and_all_of_another(new_archive, either_data):
    archive = new_archive(either_data)
    for name in ("kept", "gone"):
        for each in batches_of(RECORDS, 2 if name == "gone" else 300, job_id="j"):
            gone = archive.append(name, each)
    with pytest.raises(Refusal, match="now has the UUID"):
        ending.delete(archive, "gone", archive.stream("kept").uuid)
    ending.delete(archive, "gone", gone.uuid)
    assert [each.name for each in archive.streams()] == ["kept"]
    assert stored(archive, "kept") == RECORDS
    with archive.reading() as connection:
        for table in (tables.segments, tables.jobs):
            assert gone.id not in connection.scalars(sa.select(table.c.stream_id)).all()


def test_a_stream_that_another_lab_runs_stays(new_archive, postgres_url):
    archive = new_archive(postgres_url)
    stream = archive.append("s", batch.encode(RECORDS, 0))
    assert leases.take(archive, "s", "other lab")
    with pytest.raises(Refusal, match=r"take it out of lab\.toml"):
        ending.delete(archive, "s", stream.uuid)
    assert stored(archive) == RECORDS


def test_a_finished_stream_opens_again_and_a_deleted_one_ends_its_subscriptions(lab, name):
    caller = Caller(lab.address)
    first = caller.append(name, batch.encode(RECORDS[:300], 0)).stream
    finished = caller.finish(name, "end of <run> 7")
    assert (finished.state, finished.detail) == (pb.STREAM_STATE_FINISHED, "end of <run> 7")
    assert caller.append(name, batch.encode(RECORDS[:300], 0)).stream.state == finished.state
    assert caller.append(name, batch.encode(RECORDS[300:], 300)).stream.state == first.state
    assert refusal(caller.finish, name, "\0")[0] == "INVALID_ARGUMENT"
    assert refusal(caller.delete, name, "")[0] == "INVALID_ARGUMENT"
    assert refusal(caller.finish, "absent")[0] == "NOT_FOUND"
    waiting = caller.subscribe(name)
    next(waiting)
    caller.delete(name, first.uuid)
    assert refusal(next, waiting)[0] == "NOT_FOUND"
    again = caller.append(name, batch.encode(RECORDS[:9], 0)).stream
    assert (again.next_index, again.uuid == first.uuid) == (9, False)


def test_only_a_stream_that_should_go_on_stalls(service, receiver, tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(f"[[streams]]\nname = 'limited'\nqasm = '{GHZ}'\nmax_records = 50")
    lab = service("lab", "--config", path)
    caller, at = Caller(lab.address), ("--lab", lab.address)
    eventually(lambda: caller.stream("limited").state == pb.STREAM_STATE_FINISHED)
    assert "take it out of lab.toml" in run_escd("retire", "limited", *at).stderr
    lab.kill()
    lab = service("lab", data=lab.data, port=lab.port)
    caller = Caller(lab.address)
    np.savez(tmp_path / "r.npz", bits=RECORDS.outcomes, recipes=RECORDS.settings)
    assert run_escd("import", tmp_path / "r.npz", "--stream", "imported", *at).returncode == 0
    caller.fill("silent", RECORDS, 600)
    with Api(service("verifier", *at, "--stall-after", 1).url) as api:
        api.ready().subscribe(receiver.url)
        for name in ("limited", "imported", "silent"):
            api.register(name, name, start=0, observables=[{"pauli": "Z0", "min": -0.9}])
        eventually(lambda: receiver.events("stream.stalled"))
        assert run_escd("retire", "silent", *at).stdout == "Retired silent at record 600.\n"
        eventually(lambda: receiver.events("stream.resumed"))
        shown = {each["reason"]: each["status"] for each in api.ok("GET", "/v1/streams")["items"]}
        assert shown == dict.fromkeys(
            ["reached max_records (50)", "imported", "retired"], "finished"
        )

        unsure = run_escd("delete", "imported", *at)
        assert unsure.returncode == 2 and "its 600 records" in unsure.stderr
        assert run_escd("delete", "imported", "--yes", *at).returncode == 0
        assert "no longer" in api.until("imported", status="failed")["reason"]
        caller.append("silent", batch.encode(random_records(9, qubits=2, seed=1), 600))
        eventually(lambda: len(receiver.events("stream.stalled")) > 1)
    assert [event["stream"] for event in receiver.events("stream.stalled")] == ["silent"] * 2
