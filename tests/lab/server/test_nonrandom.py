"""A stream remembers for good that it took settings which were not random."""

import asyncio
import shutil
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa
from alembic import command

from escd_lab.archive import segments, tables
from escd_lab.archive.refusals import Refusal
from escd_lab.archive.store import MIGRATIONS
from escd_lab.archive.stored_audit import audit_format_1
from escd_lab.server.appender import Appender
from escd_shared import batch
from escd_shared.address import Address
from escd_shared.client import ArchiveClient
from escd_shared.database import Database
from escd_shared.records import Records, Shape
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.calls import Caller, batches_of, random_records
from tests.lab.in_process import stored
from tests.support.processes import ROOT

BIASED = "every record has the same setting, so the bases are biased"


def fixed(rounds):
    return Records(Shape(3), np.full((rounds, 3), 2), np.zeros((rounds, 3), np.uint8))


def append(appender, message, **flags):
    return appender.append(pb.AppendRequest(name="s", batch=message, **flags))[0]


def test_chosen_settings_mark_a_stream_however_they_look(new_archive, either_data):
    archive = new_archive(either_data)
    appender, batches = Appender(archive, ()), batches_of(random_records(40), 10)
    assert append(appender, batches[0]).nonrandom == ""
    reason = append(appender, batches[1], chosen_settings=True).nonrandom
    assert reason == "the producer chose the settings, first at record 10"
    append(appender, batches[2])
    append(appender, batches[3], chosen_settings=True)
    append(appender, batch.encode(fixed(1000), 40), chosen_settings=True)
    assert (archive.stream("s").nonrandom, archive.stream("s").next_index) == (reason, 1040)


def test_a_duplicate_can_declare_them_and_a_refused_batch_cannot(archive):
    appender = Appender(archive, ())
    append(appender, batch.encode(fixed(2), 0))
    with pytest.raises(Refusal):
        append(appender, batch.encode(fixed(2), 7), chosen_settings=True)
    with pytest.raises(Refusal, match=r"the same setting.*set chosen_settings"):
        append(appender, batch.encode(fixed(200), 2))
    assert archive.stream("s").nonrandom == ""
    assert "record 0" in append(appender, batch.encode(fixed(2), 0), chosen_settings=True).nonrandom


@pytest.mark.parametrize("labs", ["one", "two in turn", "restarted each time"])
def test_allowed_settings_mark_it_at_the_batch_that_fails_the_audit(archive, labs):
    appenders = [Appender(archive, ()) for _ in range({"one": 1, "two in turn": 2}.get(labs, 20))]
    marks = [
        append(appenders[number % len(appenders)], each, allow_nonrandom=True).nonrandom
        for number, each in enumerate(batches_of(fixed(40), 2))
    ]
    assert marks == [""] * 4 + [BIASED] * 16


def test_allowed_settings_that_are_random_leave_no_mark(archive):
    appender = Appender(archive, ())
    for each in batches_of(random_records(20_000), 1000):
        assert append(appender, each, allow_nonrandom=True).nonrandom == ""


def test_a_seed_used_again_after_a_restart_is_refused(archive):
    records = random_records(500)
    append(Appender(archive, ()), batch.encode(records, 0))
    with pytest.raises(Refusal, match="from round 500 they replay those from round 0"):
        append(Appender(archive, ()), batch.encode(records[:200], 500))


def test_a_resumed_audit_counts_in_the_streams_indices(archive):
    records = random_records(140_000)
    archive.append("s", batch.encode(records, 0))
    start = 140_000 - 2**17
    with pytest.raises(Refusal, match=f"round 140000 they replay those from round {start},"):
        append(Appender(archive, ()), batch.encode(records[start : start + 100], 140_000))


def test_stored_settings_that_fail_mark_the_stream_and_stop_no_honest_producer(archive):
    archive.append("s", batch.encode(fixed(100), 0))
    assert append(Appender(archive, ()), batch.encode(random_records(9), 100)).nonrandom == BIASED


def test_damage_stops_no_producer(archive):
    archive.append("s", batch.encode(random_records(100), 0))
    with archive.writing() as connection:
        connection.execute(tables.segments.delete())
    assert append(Appender(archive, ()), batch.encode(random_records(9), 100)).next_index == 109


def test_format_1_is_migrated_and_audited_whole(new_archive, either_data, monkeypatch):
    honest = random_records(200_000)
    streams = {"honest": honest, "forced": Records.concatenate([fixed(2000), honest])}
    with monkeypatch.context() as patch:
        patch.setattr(command, "upgrade", lambda config, _, real=command.upgrade: real(config, "1"))
        old = Database(either_data, "lab", MIGRATIONS)
    with closing(old), old.write() as connection:
        table = sa.Table("lab_streams", sa.MetaData(), autoload_with=connection)
        zeros = {column.name: 0 for column in table.c if isinstance(column.type, sa.Integer)}
        for number, (name, records) in enumerate(streams.items(), 1):
            row = {"id": number, "name": name, "uuid": name, "source": "append"}
            end = {"next_index": len(records)}
            connection.execute(table.insert(), zeros | row | vars(records.shape) | end)
            segment = {"stream_id": number, "batches": segments.pack(batches_of(records, 5000))}
            connection.execute(tables.segments.insert(), segment | end | {"stored_at": 1})
            job = {"job_id": b"import:1", "records": len(honest)}
            connection.execute(tables.jobs.insert(), job | {"stream_id": number})
    archive = new_archive(either_data)
    next(audit_format_1(archive))  # a lab that stops half-way has lost nothing
    assert archive.stream("honest").unaudited
    list(audit_format_1(archive))
    assert list(audit_format_1(archive)) == []
    assert archive.stream("honest").nonrandom == ""
    assert [archive.stream(name).finished for name in streams] == ["imported", ""]
    assert "sorted or grouped" in archive.stream("forced").nonrandom
    assert {name: stored(archive, name) for name in streams} == streams


def test_a_real_lab_shows_the_mark_across_restarts(service, tmp_path):
    data = shutil.copytree(ROOT / "tests/fixtures/format-1/lab", tmp_path / "released")
    lab = service("lab", data=data)
    assert lab.log.count("stored settings audited") == 2

    async def produce():
        async with ArchiveClient(Address("127.0.0.1", lab.port)) as client:
            return await client.append("z", batch.encode(fixed(500), 0), chosen_settings=True)

    reason = asyncio.run(produce()).stream.nonrandom
    lab.kill()
    marks = {each.name: each.nonrandom for each in Caller(lab.start().address).streams()}
    assert "chose" in reason and marks == {"joint": "", "local": "", "simulated": "", "z": reason}
    assert lab.log.count("stored settings audited") == 2
