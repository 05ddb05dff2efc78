"""The archive on both databases."""

import random
import shutil
import sqlite3
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from escd_lab.archive import job_counts, leases, tables
from escd_lab.archive.refusals import LeaseLostError, Refusal
from escd_lab.archive.retention import Retention
from escd_lab.archive.store import Archive
from escd_shared.errors import EscdError, InputError
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Shape
from tests.lab.calls import batches_of, joined, random_records
from tests.lab.in_process import stored, stored_batches
from tests.support.processes import ROOT

SEGMENTS = tables.segments.c
WIDE = random_records(20_000, qubits=20)


def fill(archive, records, rounds, **provenance):
    batches = batches_of(records, rounds, **provenance)
    for each in batches:
        archive.append("s", each)
    return batches


def execute(archive, statement):
    with archive.writing() as connection:
        result = connection.execute(statement)
        return result.all() if result.returns_rows else None


def code_of(call, *arguments):
    with pytest.raises(Refusal) as caught:
        call(*arguments)
    return caught.value.code.name


def test_the_migrations_build_the_tables(new_archive, either_data):
    with new_archive(either_data).reading() as connection:
        options = {"version_table": "lab_schema_version", "compare_server_default": True}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, tables.metadata) == []
        keys = sa.inspect(connection).get_pk_constraint
        for table in tables.metadata.sorted_tables:
            assert keys(table.name)["constrained_columns"] == table.primary_key.columns.keys()


def test_a_released_archive_takes_probes_in_new_streams_only(new_archive, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-3/lab", tmp_path / "old")
    archive, probes = new_archive(tmp_path / "old"), Probes(2, [(0, 1)])
    old, layout = archive.streams(), Layout.of_probes(probes)
    assert {stream.layout.probes for stream in old} == {None}
    with pytest.raises(EscdError, match="other probes than are configured"):
        archive.declare(old[0].name, old[0].shape, old[0].source, layout)
    archive.append("s", *batches_of(random_records(1, probes.bits), 1), layout)
    assert archive.stream("s").layout == layout


def test_small_batches_share_rows_but_come_back_unchanged(new_archive, either_data):
    with closing(Archive(either_data)) as archive:
        batches = fill(archive, WIDE, 400, backend="b", job_id="j", started_at=1, ended_at=2)
        uuid = archive.stream("s").uuid
    archive = new_archive(either_data)
    assert len(execute(archive, sa.select(SEGMENTS.next_index))) < len(batches) / 3
    assert stored_batches(archive) == batches
    assert stored_batches(archive, start=4001) == batches[10:]
    assert archive.stream("s").uuid == uuid


def test_the_file_is_little_larger_than_the_bits(tmp_path):
    with closing(Archive(str(tmp_path))) as archive:
        fill(archive, random_records(90_000, qubits=20), 300)  # rows of this size fit pages worst
    assert (tmp_path / "lab.sqlite3").stat().st_size < 1.3 * 90_000 * 20 * 3 / 8


@pytest.mark.parametrize("damage", ["flip", "provenance", "cut", "delete"])
@pytest.mark.parametrize("row", [1, -2, -1])
def test_damage_is_data_loss_after_all_that_precedes_it(archive, damage, row):
    batches = fill(archive, WIDE, 400, backend="honest")
    rows = execute(archive, sa.select(SEGMENTS.next_index, SEGMENTS.batches).order_by("next_index"))
    end, content = rows[row]
    changed = {
        "flip": content[:500] + bytes([content[500] ^ 1]) + content[501:],
        "provenance": content.replace(b"honest", b"forged", 1),
        "cut": content[:500],
    }
    if damage == "delete":
        execute(archive, tables.segments.delete().where(SEGMENTS.next_index == end))
    else:
        update = tables.segments.update().where(SEGMENTS.next_index == end)
        execute(archive, update.values(batches=changed[damage]))
    first_lost = rows[row - 1].next_index
    assert archive.read("s", 0)[1] == batches[: first_lost // 400]
    assert code_of(archive.read, "s", first_lost) == "DATA_LOSS"
    assert stored_batches(archive, start=end) == batches[end // 400 :]


def test_job_counts_are_exact_and_a_series_takes_one_row(new_archive, either_data):
    archive, rng, counts = new_archive(either_data), random.Random(1), Counter({"a-3": 5})
    fill(archive, WIDE[:1], 1)
    stream = archive.stream("s").id
    names = [f"{stem}{number}" for stem in ("a-", "a-0", "a\0.", "a") for number in range(12)]
    execute(archive, tables.jobs.insert().values(stream_id=stream, job_id=b"a-3", records=5))
    with archive.writing() as connection:
        for _ in range(200):
            job, count = rng.choice(names), rng.choice([1, 1, 2])
            job_counts.add(connection, stream, job, count)
            counts[job] += count
        for number in rng.sample(range(100), 100) * 2:
            job_counts.add(connection, stream, f"b-{number}", 7)
    for job in [*names, "a-12", "a-" + "9" * 30]:
        assert archive.stream_and_job("s", job)[1] == counts[job]
    series = tables.job_series.select().where(tables.job_series.c.series == b"b-")
    assert execute(archive, series) == [(stream, b"b-", 0, 99, 14)]
    assert [archive.stream_and_job("s", f"b-{n}")[1] for n in (0, 50, 99, 100)] == [14, 14, 14, 0]


def test_retention_by_records_keeps_indices_and_job_counts(new_archive, either_data):
    archive = new_archive(either_data)
    fill(archive, WIDE, 400, job_id="import")
    Retention(records=9000).prune(archive)
    stream, job_records = archive.stream_and_job("s", "import")
    assert 20_000 - 9000 - 4400 < stream.first_index <= 20_000 - 9000
    assert (stream.next_index, job_records) == (20_000, 20_000)
    assert joined(stored_batches(archive, start=stream.first_index)) == WIDE[stream.first_index :]
    assert code_of(archive.read, "s", stream.first_index - 1) == "OUT_OF_RANGE"


def test_the_lower_of_a_streams_own_limit_and_the_labs_holds(archive):
    for name in "abc":
        for each in batches_of(WIDE, 5000):
            archive.append(name, each)
    Retention(records_of={"a": 5000}).prune(archive)
    assert [each.first_index for each in archive.streams()] == [15_000, 0, 0]
    Retention(records=10_000, records_of={"b": 5000, "c": 15_000}).prune(archive)
    assert [each.first_index for each in archive.streams()] == [15_000, 15_000, 10_000]


def test_retention_by_age_counts_from_storing_and_can_empty_a_stream(archive):
    batches = batches_of(WIDE, 400, started_at=1, ended_at=1)
    for each in batches[:5]:
        archive.append("s", each)
    Retention(days=1).prune(archive)
    assert archive.stream("s").first_index == 0
    for up_to in (800, 2000):
        aged = tables.segments.update().where(SEGMENTS.next_index <= up_to)
        execute(archive, aged.values(stored_at=time.time_ns() - 25 * 3600 * 10**9))
        Retention(days=1).prune(archive)
        assert archive.stream("s").first_index == up_to
    for each in batches[5:]:
        archive.append("s", each)
    assert stored_batches(archive, start=2000) == batches[5:]


def test_records_expire_in_the_last_tenth_of_either_limit(archive):
    for each in batches_of(WIDE[:2000], 400):
        archive.append("s", each)

    def expiring(retention):
        retention.prune(archive)
        return retention.expiring_index(archive.stream("s"))

    assert [expiring(Retention(records=n)) for n in (None, 3000, 2100, 10**400)] == [0, 0, 110, 0]
    by_age = Retention(days=1, records=2100)
    for up_to, hours, expected in ((800, 21, 110), (400, 22, 400), (1200, 23, 1200)):
        aged = tables.segments.update().where(SEGMENTS.next_index <= up_to)
        execute(archive, aged.values(stored_at=time.time_ns() - hours * 3600 * 10**9))
        assert (expiring(by_age), archive.stream("s").first_index) == (expected, 0)
    archive.update("s", finished="imported")
    assert (expiring(Retention(records=2100)), expiring(by_age)) == (0, 1200)


@pytest.mark.parametrize("limit", [{"days": 0}, {"days": float("nan")}, {"records": -1}])
def test_retention_needs_a_positive_limit(limit):
    with pytest.raises(InputError, match="above 0"):
        Retention(**limit)


def test_a_newer_format_is_refused_untouched(tmp_path):
    Archive(str(tmp_path)).close()
    path = tmp_path / "lab.sqlite3"
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE lab_schema_version SET version_num = '99'")
    before = path.read_bytes()
    with pytest.raises(EscdError, match="newer escd"):
        Archive(str(tmp_path))
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("shape", "source"),
    [
        (Shape(4), "aer"),
        (Shape(3, "joint"), "aer"),
        (Shape(3, "local", 2), "aer"),
        (Shape(3), "ibm"),
    ],
)
def test_a_configured_stream_cannot_change_its_shape_or_source(archive, shape, source):
    archive.declare("s", Shape(3), "aer")
    archive.declare("s", Shape(3), "aer")
    with pytest.raises(EscdError, match=r"holds it as \(3 qubits, local.*new name"):
        archive.declare("s", shape, source)


def test_labs_racing_on_one_database_store_each_batch_once(new_archive, postgres_url):
    archives = [new_archive(postgres_url) for _ in range(3)]
    batches = batches_of(WIDE, 400)

    def write(archive):
        wins = 0
        for each in batches:
            with suppress(Refusal):
                archive.append("s", each)
                wins += 1
            assert archive.read("s", each.first_index)[1][0] == each
        return wins

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(write, archives)) == len(batches)
    assert stored(archives[0]) == WIDE


def test_a_lapsed_lease_passes_on_and_its_holder_can_write_no_more(new_archive, postgres_url):
    first, second = new_archive(postgres_url), new_archive(postgres_url)
    first.declare("s", WIDE.shape, "aer")
    assert leases.take(first, "s", "one")
    leases.renew(first, "s", "one")
    assert not leases.take(second, "s", "two")
    assert code_of(second.append, "s", batches_of(WIDE, 400)[0]) == "FAILED_PRECONDITION"
    leases.renew(first, "s", "one", seconds=0)
    assert leases.take(second, "s", "two")
    with pytest.raises(LeaseLostError), first.locked("s", "one"):
        pass


def test_a_lease_from_before_the_databases_clock_stepped_back_has_lapsed(new_archive, postgres_url):
    archive = new_archive(postgres_url)
    archive.declare("s", WIDE.shape, "aer")
    assert leases.take(archive, "s", "killed")
    ahead = tables.streams.c.lease_until + 7200 * 10**9
    execute(archive, tables.streams.update().values(lease_until=ahead))
    assert leases.take(archive, "s", "restarted")


def test_the_running_time_goes_on_from_where_it_was_saved(new_archive, either_data):
    with closing(Archive(either_data)) as archive:
        execute(archive, tables.running_time.update().values(now=5))
    with closing(Archive(either_data)) as archive, archive.writing() as connection:
        before = archive.running_time.now()
        archive.running_time.save(connection)
    assert 5 < before < new_archive(either_data).running_time.now() < 100 * 10**9


def test_a_late_renewal_does_not_bring_back_a_lease_that_was_given_up(new_archive, postgres_url):
    archive = new_archive(postgres_url)
    archive.declare("s", WIDE.shape, "aer")
    assert leases.take(archive, "s", "one")
    leases.give_up(archive, "s", "one")
    with pytest.raises(LeaseLostError):
        leases.renew(archive, "s", "one")
    assert not archive.stream("s").leased
