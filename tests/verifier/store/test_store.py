"""The store's rules that only show over days, or in a race, tested directly."""

import hashlib
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy.exc import OperationalError

from escd_core.monitor.spec import MonitorSpec
from escd_core.reports.alarm import Alarm
from escd_shared.database import Database
from escd_shared.errors import EscdError
from escd_verifier import store
from escd_verifier.errors import ConflictError
from escd_verifier.store import (
    alarms,
    edits,
    events,
    leases,
    monitors,
    open_store,
    progress,
    stalls,
    tables,
    traces,
)
from escd_verifier.store.listing import Filter
from escd_verifier.store.thinning import kept_ends
from tests.support.api import OBSERVABLES
from tests.support.processes import eventually


def register(database):
    spec = MonitorSpec(name="m", stream="s", observables=OBSERVABLES)
    monitors.register(
        database,
        "id",
        spec,
        "{}",
        monitors.Description.of(spec, []),
        monitors.StartPosition("0", "uuid", 0),
        [],
    )


def advance(database, lease, previous, cursor):
    with database.read() as connection:
        row = monitors.named(connection, "m")
    columns = {"cursor": cursor, "status": "watching"}
    return progress.commit(database, [progress.Progress(row, lease, previous, columns, b"x")])[0]


def test_the_migrations_build_the_declared_schema(database):
    with database.read() as connection:
        options = {"version_table": "verifier_schema_version"}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, tables.metadata) == []


@pytest.mark.parametrize("postgres", [False, True])
def test_alarms_of_format_2_can_be_filtered(postgres, request, tmp_path):
    data = request.getfixturevalue("postgres_url") if postgres else str(tmp_path / "data")
    released = shutil.copytree(
        Path(store.__file__).with_name("migrations"),
        tmp_path / "migrations",
        ignore=shutil.ignore_patterns("[3-9]_*"),
    )
    times = [datetime(2026, 3, 1, tzinfo=UTC) + timedelta(seconds=i / 2) for i in range(1500)]
    same = {"monitor": "m", "log_statistic": 21, "raised_at": times[-1], "changepoint": 0}
    raised = [
        Alarm(id=str(i), stream="ab"[i % 2], record=i, measured_at=time, suspects=[], **same)
        for i, time in enumerate(times)
    ]
    rows = [{"id": each.id, "document": each.model_dump_json()} for each in raised]
    with closing(Database(data, "verifier", released)) as old, old.write() as connection:
        connection.execute(tables.alarms.insert().values(monitor_id="id", monitor="m"), rows)
    with closing(open_store(data, "one")) as new, new.read() as connection:
        wanted = Filter("m", "b", since=times[901], until=1201)
        assert alarms.listed(connection, wanted._replace(limit=1000)) == raised[901:1202:2]
        assert alarms.is_known(connection, "stream", "a")
        assert not alarms.is_known(connection, "monitor", "a")


def test_only_the_present_lease_and_cursor_can_commit(database):
    register(database)
    stale = leases.renew(database, "one")["id"]
    assert advance(database, stale, 0, 10)
    assert not advance(database, stale, 0, 20)

    leases.leave(database, "one")
    fresh = leases.renew(database, "two")["id"]
    assert not advance(database, stale, 10, 20)
    assert advance(database, fresh, 10, 20)

    monitors.reset(
        database, progress.stored(database, "id").row, monitors.StartPosition("20", "uuid", 20)
    )
    assert not advance(database, fresh, 20, 30)
    assert progress.stored(database, "id").state is None


def test_an_edit_takes_a_monitor_whose_state_is_at_its_cursor_and_lands_only_there(database):
    register(database)
    early, lease = progress.stored(database, "id").row, leases.renew(database, "one")["id"]
    described = monitors.Description(early.options, [])
    edit = edits.Edit("new", described, {"cursor": 20}, b"new", 0, None, [], [])
    for before, cursor, lagging in ((0, 10, True), (10, 20, False)):
        columns = {"cursor": cursor, "status": "watching", "condition": {"lagging": lagging}}
        assert progress.commit(database, [progress.Progress(early, lease, before, columns)])[0]
        assert edits.take(database, early, "one", "editing") == (not lagging)
    assert not advance(database, lease, 20, 30), "it is paused"
    assert leases.renew(database, "one", paused={"editing"}) == {}
    with pytest.raises(ConflictError):
        edits.apply(database, early, edit, "edit")

    edits.apply(database, seen := progress.stored(database, "id").row, edit, "edit")
    stored = progress.stored(database, "id")
    assert (stored.document, stored.state, stored.row.cursor) == ("new", b"new", 20)
    for stale in (
        lambda: edits.apply(database, seen, edit, "edit"),
        lambda: monitors.delete(database, seen),
    ):
        with pytest.raises(ConflictError):
            stale()


def test_a_frozen_verifier_loses_the_locks_that_it_holds(postgres_url, monkeypatch):
    frozen, survivor = open_store(postgres_url, "frozen"), open_store(postgres_url, "survivor")
    register(frozen)
    leases.renew(frozen, "frozen")
    with closing(frozen), closing(survivor), frozen.engine.connect() as stuck:
        stuck.exec_driver_sql("SET idle_in_transaction_session_timeout = 0")
        stuck.execute(tables.monitors.update().values(cursor=999))
        assert leases.renew(survivor, "survivor") == {}
        monkeypatch.setattr(leases, "DEAD_AFTER", 0)
        eventually(lambda: "id" in leases.renew(survivor, "survivor"))
        with pytest.raises(OperationalError):
            stuck.commit()


def test_a_verifier_that_died_before_the_clock_went_back_is_replaced(postgres_url):
    with closing(open_store(postgres_url, "survivor")) as database:
        register(database)
        leases.renew(database, "dead")
        assert leases.renew(database, "survivor") == {}
        with database.write() as connection:
            later = tables.verifiers.c.seen_at + 7200
            connection.execute(tables.verifiers.update().values(seen_at=later))
        assert "id" in leases.renew(database, "survivor")


def test_a_newer_format_is_refused_untouched(tmp_path):
    open_store(str(tmp_path), "one").close()
    path = tmp_path / "verifier.sqlite3"
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE verifier_schema_version SET version_num = '99'")
    before = hashlib.sha256(path.read_bytes()).digest()
    with pytest.raises(EscdError, match="format 99, written by a newer escd"):
        open_store(str(tmp_path), "two")
    assert hashlib.sha256(path.read_bytes()).digest() == before


def test_each_stall_is_reported_once_whoever_sees_it(database):
    def is_reported(stalled, next_index, from_lab):
        seen = stalls.StallCheck(stalled, next_index, from_lab)
        return stalls.report(database, "uuid", seen, events.ping("any"))

    assert not is_reported(False, 100, True)
    assert is_reported(True, 100, False)
    assert not is_reported(True, 100, True)
    assert not is_reported(False, 100, False)  # a verifier that has only just started
    assert is_reported(False, 150, False)
    assert not is_reported(True, 100, False)  # one that alone is cut off from the lab
    assert is_reported(True, 40, True)  # the archive was restored from a backup
    assert is_reported(False, 30, True)


@pytest.mark.parametrize("excess", [1, 100, 251, 1500])
def test_a_thinned_trace_keeps_every_round_and_its_recent_points(database, excess):
    register(database)
    rng, count = np.random.default_rng(excess), traces.KEPT_POINTS + excess
    rounds, levels = rng.integers(1, 50, count), rng.normal(size=count)
    ends, means = np.cumsum(rounds), rng.normal(size=(count, 2))
    points = map(
        traces.Point, ends.tolist(), rounds.tolist(), [0.0] * count, levels.tolist(), means
    )
    with database.write() as connection:
        traces.add(connection, "id", list(points))
        traces.thin(connection, "id")
        kept = traces.read(connection, "id")

    assert len(kept) == traces.KEPT_POINTS
    assert [point.record for point in kept[-150:]] == ends[-150:].tolist()
    assert sum(point.rounds for point in kept) == ends[-1]
    for point in kept:
        own = (ends > point.record - point.rounds) & (ends <= point.record)
        assert point.log_statistic == levels[own].max()
        assert point.means == pytest.approx(np.average(means[own], axis=0, weights=rounds[own]))


def test_a_weeks_trace_shows_the_whole_week_and_a_brief_fault():
    """A point ends each second. The fault lasts 25 s, six days before the end."""
    week, fault, records = 7 * 86_400, [86_400, 86_403, 86_425], np.arange(traces.KEPT_POINTS)
    while records[-1] < week:
        new = records[-1] + 1 + np.arange(traces.THIN_EVERY if records[-1] < 9000 else 3000)
        records = np.append(records, new)
        known = [each for each in fault if each <= records[-1]]
        records = records[kept_ends(records, known, traces.KEPT_POINTS)]
        assert len(records) == traces.KEPT_POINTS
        assert np.diff(records).max() <= max(2, 0.015 * records[-1])
    assert np.histogram(records, 7)[0].min() > 15
    assert {86_399, *fault} <= set(records.tolist())


@pytest.mark.parametrize("chosen", [[1999], [7, 0, 1500], list(range(1999, 0, -20))])
def test_a_trace_is_read_for_the_chosen_observables(database, chosen):
    register(database)
    means = np.random.default_rng(1).normal(size=(3, 2000))
    means[:, 0] = 0  # zero bytes, at which slicing a text would stop
    with database.write() as connection:
        traces.add(connection, "id", [traces.Point(i, 1, 0.0, 0.0, means[i]) for i in (2, 0, 1)])
        points = traces.read(connection, "id", chosen)
    assert [point.means.tolist() for point in points] == means[:, chosen].tolist()
