"""Any sequence of faults, edits, resets, kills and pruning, on a chip whose state lags.

The store, the running monitor and the edits are the real ones. The cursor never falls, the monitor
never fails, the store and the detector agree on what is open, and each record is either watched or
in a gap.
"""

import asyncio
import json
import math
import tempfile
from contextlib import ExitStack, closing, nullcontext
from functools import cache, partial
from itertools import pairwise
from types import SimpleNamespace
from unittest import mock

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.spec import MonitorSpec
from escd_shared import batch
from escd_shared.client import Received
from escd_shared.layout import Layout
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier.lifecycle import stored_state
from escd_verifier.lifecycle.editing import edit
from escd_verifier.lifecycle.registering import register
from escd_verifier.lifecycle.resetting import reset
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.intervals import Intervals
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import load_monitor
from escd_verifier.store import (
    alarms,
    edits,
    gaps,
    incidents,
    leases,
    monitors,
    open_store,
    progress,
)
from escd_verifier.store.listing import Filter
from tests.support import probed

CHUNK, HEALTHY_CHUNKS = 1000, 4
CHIP = {"name": "m", "stream": "s", "preset": "chip", "start": 0}
GIVEN = {"name": "given", "pauli": "Z1", "min": 0.8}
DEAD = {"readout_0_to_1": {"41": 0.5}, "readout_1_to_0": {"41": 0.5}}
SYMPTOM = "readout error of qubit 41"
NEVER = Intervals(progress=0, state=1e9, description=1e9)
CHECK = partial(asyncio.sleep, 0)


@cache
def chunk(number, broken):
    return probed.records(number, (DEAD if broken else {}, CHUNK))


async def at_once(work, *arguments, replay=False):
    return work(*arguments)


class Lab:
    """It stands for a verifier's labs, its one lab, and that lab's client."""

    error = None

    def __init__(self):
        self.all, self.client, self.batches = [self], self, []
        shape, layout = batch.encode_shape(chunk(0, False).shape), Layout.of_probes(probed.PROBES)
        self.stream = pb.Stream(name="s", uuid="u", shape=shape, layout=layout.serialized)
        self.stream.nonrandom = "chosen"
        self.found = LabStream(self, self.stream)

    def append(self, broken):
        number = len(self.batches)
        times = {"started_at": (number + 1) * 10**9, "ended_at": (number + 2) * 10**9}
        self.batches.append(batch.encode(chunk(number, broken), number * CHUNK, **times))
        self.stream.next_index += CHUNK

    def by_uuid(self):
        return {"u": self.found}

    async def in_field(self, *_):
        return self.found

    async def subscribe(self, _name, start, stop, uuid):
        assert start >= self.stream.first_index
        for each in self.batches[start // CHUNK : stop // CHUNK]:
            yield Received(each, self.stream.next_index)


class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack, self.lab, self.document = ExitStack(), Lab(), None
        folder = self.stack.enter_context(tempfile.TemporaryDirectory())
        self.database = self.stack.enter_context(closing(open_store(folder, "me")))
        self.stack.enter_context(mock.patch.object(stored_state, "_POLL", 0))
        runner = SimpleNamespace(
            reuse=lambda *_: None,
            leaving_alone=nullcontext,
            wakeup=SimpleNamespace(set=self.heartbeat),
        )
        parts = {"database": self.database, "labs": self.lab, "compute": at_once, "runner": runner}
        self.verifier = SimpleNamespace(id="me", workers=SimpleNamespace(run=at_once), **parts)
        self.cursor, self.missed, self.accepted = 0, set(), False

    @initialize(given=st.booleans())
    def it_is_registered(self, given):
        self.document = CHIP | {"observables": [GIVEN] if given else []}
        self.lab.append(False)
        spec = MonitorSpec(**self.document)
        asyncio.run(register(self.verifier, spec, json.dumps(self.document), CHECK))
        self.load()
        self.read()
        for _ in range(HEALTHY_CHUNKS):
            self.the_device_runs(False)

    @property
    def row(self):
        with self.database.read() as connection:
            return monitors.named(connection, "m")

    def listed(self):
        with self.database.read() as connection:
            return (
                alarms.listed(connection, Filter()),
                incidents.listed(connection, Filter()),
                gaps.listed(connection, Filter()),
            )

    def firing(self):
        return [each.suspects[0].observable for each in self.listed()[0] if each.firing]

    def load(self):
        ((key, lease),) = leases.renew(self.database, "me").items()
        self.running = load_monitor(self.database, self.lab, key, lease, None)

    def commit(self):
        if self.running.is_due(NEVER):
            assert progress.commit(self.database, [self.running.take_progress(NEVER)]) == [True]

    def heartbeat(self):
        self.running.state_is_wanted = bool(edits.wanted_states(self.database))
        self.commit()

    def read(self, chunks=math.inf):
        """As a subscription does."""
        running, stream = self.running, self.lab.stream
        if running.monitor.cursor < stream.first_index:
            self.missed |= set(range(self.row.cursor, stream.first_index, CHUNK))
            running.skip_pruned(self.database, stream.first_index)
        running.set_connected(stream.next_index)
        while running.active and running.monitor.cursor < stream.next_index and chunks:
            own = self.lab.batches[running.monitor.cursor // CHUNK]
            span = Span(own.first_index, batch.decode(own), [own])
            running.read(span, Snapshots(span.records), stream.next_index, pause=30)
            self.commit()
            chunks -= 1
        self.commit()

    def change(self, request):
        """Returns the alarms and incidents that it has ended."""
        self.read()
        before = {each.id for kind in self.listed()[:2] for each in kind if not each.firing}
        asyncio.run(request(self.row))
        self.load()
        self.commit()
        ended = [
            e for kind in self.listed()[:2] for e in kind if not e.firing and e.id not in before
        ]
        assert {each.resolved_record for each in ended} <= {self.lab.stream.next_index - 1}
        assert self.row.cursor == self.lab.stream.next_index
        return ended

    @rule(broken=st.booleans())
    def the_device_runs(self, broken):
        self.lab.append(broken)
        self.read()
        if broken and not self.accepted:
            assert SYMPTOM in self.firing()

    @rule(kept=st.integers(1, 3))
    def records_are_pruned(self, kept):
        stream = self.lab.stream
        stream.first_index = max(stream.first_index, stream.next_index - kept * CHUNK)

    @rule(away=st.lists(st.booleans(), max_size=3), kept=st.sampled_from([1, 2, 99]))
    def it_is_killed(self, away, kept):
        for broken in away:
            self.lab.append(broken)
        self.records_are_pruned(kept)
        self.load()
        self.read(chunks=1)

    @rule(alpha=st.sampled_from([1e-8, 1e-10]))
    def it_is_edited(self, alpha):
        self.document = self.document | {"alpha": alpha}
        own = MonitorSpec(**self.document), json.dumps(self.document), CHECK
        if json.loads(progress.stored(self.database, self.row.id).document) != self.document:
            assert self.change(lambda row: edit(self.verifier, row, *own)) == []

    @rule(qubits=st.sampled_from([[41], [44], None]))
    def it_is_reset(self, qubits):
        self.change(lambda row: reset(self.verifier, row, "latest", qubits, CHECK))
        self.accepted |= qubits != [44]

    @invariant()
    def it_goes_on_and_tells_what_happened(self):
        row, (raised, opened, found) = self.row, self.listed()
        assert row.status != "failed", row.reason
        assert row.cursor >= self.cursor
        self.cursor = row.cursor
        assert [gap.cause for gap in found] == ["pruned"] * len(found)
        assert sorted(at for g in found for at in range(g.start, g.stop, CHUNK)) == sorted(
            self.missed
        )
        assert not {each.record - each.record % CHUNK for each in raised} & self.missed
        assert all(each.firing or each.resolved_record >= each.record for each in raised + opened)
        by_side = sorted(
            (a.suspects[0].observable, a.suspects[0].side, a.record, a) for a in raised
        )
        for (*side, _, earlier), (*other, record, _) in pairwise(by_side):
            assert side != other or record > earlier.resolved_record
        if self.running.monitor.cursor == row.cursor:
            firing = {each.id for each in raised if each.firing}
            assert len(firing) == len(self.running.monitor.on_alarm.standing)
            assert any(each.firing for each in opened) == bool(firing)

    def teardown(self):
        """Unless the fault was learned as healthy, a repair ends its alarm."""
        with self.stack:
            if self.document and not self.accepted:
                repaired = len(self.lab.batches)
                while SYMPTOM in self.firing():
                    assert len(self.lab.batches) < repaired + 30
                    self.the_device_runs(False)


TestLife = Life.TestCase
TestLife.settings = settings(max_examples=20, stateful_step_count=12)
