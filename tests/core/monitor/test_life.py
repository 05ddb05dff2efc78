"""Any sequence of feeding, saving, restoring, skipping, editing and resetting.

No fault is missed, no alarm is raised twice, no edit adds evidence, and every state can be left.
"""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from escd import Records
from escd_core.monitor.events import Raised, Resolved
from escd_core.monitor.status import healthy_range, status_of
from tests.support.engine import edited, feed, monitor_for

QUBITS, CHUNK, FAR = 3, 400, 10**7
HEALTHY, BROKEN = 0.9, -0.8
RANGES = [{"min": 0.5}, {"min": 0.3}, {"tolerance": 0.2}]
BASELINES = [
    {"records": CHUNK},
    {"records": CHUNK, "risk": 1e-6},
    {"records": 3 * CHUNK},
    {"records": FAR},
    {"start": 0, "stop": CHUNK},
    {"start": FAR, "stop": FAR + CHUNK},
]
POLICIES = st.sampled_from(
    [("stop", 0), ("track", 0), ("restart", 0), ("restart", 100), ("restart", FAR)]
).map(lambda policy: dict(zip(("on_alarm", "holdoff"), policy, strict=True)))
SOUND = {
    "observables": [{"pauli": f"Z{q}", "tolerance": 0.2} for q in range(QUBITS)],
    "baseline": {"start": 0, "stop": CHUNK},
    "on_alarm": "track",
}


@st.composite
def observable_lists(draw):
    qubits = draw(st.lists(st.integers(0, QUBITS - 1), min_size=1, unique=True))
    names = draw(st.permutations("abc"))
    return [
        {"name": names[q], "pauli": f"Z{q}", "weight": draw(st.sampled_from([1, 50]))}
        | draw(st.sampled_from(RANGES))
        for q in qubits
    ]


CHANGES = st.one_of(
    POLICIES,
    st.sampled_from(BASELINES).map(lambda baseline: {"baseline": baseline}),
    observable_lists().map(lambda observables: {"observables": observables}),
    st.sampled_from([{"alpha": 1e-7}, {"alpha": 1e-12}, {"statistic": "cusum"}]),
)


class Life(RuleBasedStateMachine):
    @initialize(policy=POLICIES, changes=st.lists(CHANGES, max_size=2), broken=st.booleans())
    def register(self, policy, changes, broken):
        self.rng, self.values, self.pieces = np.random.default_rng(0), [], []
        self.document = SOUND | policy
        for change in changes:
            self.document |= change
        self.measure(set())
        self.measure(set())
        self.begin(0)
        self.the_device_runs({0} if broken else set())

    def begin(self, start):
        self.monitor = monitor_for(self.records, self.document)
        self.monitor.begin(start)
        self.origin, self.watched_to, self.keys, self.open = start, 0, set(), {}
        self.saved = self.monitor.save()

    def measure(self, broken):
        self.values.append([BROKEN if q in broken else HEALTHY for q in range(QUBITS)])
        bits = self.rng.random((CHUNK, QUBITS)) >= (1 + np.array(self.values[-1])) / 2
        self.pieces.append(Records.from_shots(bits, "Z"))
        self.records = Records.concatenate(self.pieces)

    def ranges(self):
        """By qubit, as users see them."""
        monitor = self.monitor
        own = ((each, healthy_range(monitor, i)) for i, each in enumerate(monitor.observables))
        return {each.operator.qubits[0]: ends for each, ends in own if ends != (None, None)}

    def read(self, stop=None):
        raised = []
        for event in feed(self.monitor, self.records, stop):
            if isinstance(event, Raised):
                assert event.key not in self.keys and event.record >= self.watched_to
                self.keys.add(event.key)
                raised.append(event)
                if self.document["on_alarm"] == "track":
                    self.open[event.key] = event.suspects[0].qubits[0]
            elif isinstance(event, Resolved):
                del self.open[event.key]
            self.saved = self.monitor.save()  # as a verifier commits each event
        return raised

    def first_watched(self):
        if any("min" in each for each in self.document["observables"]):
            return self.origin
        baseline = self.document["baseline"]
        return max(self.origin, baseline.get("stop") or self.origin + baseline["records"])

    @rule(broken=st.sets(st.integers(0, QUBITS - 1)))
    def the_device_runs(self, broken):
        self.read()
        start, ranges = len(self.records), self.ranges()
        resting = self.monitor.on_alarm.resume_at > start
        self.measure(broken)
        raised, stopped = self.read(), self.monitor.on_alarm.stopped
        if self.first_watched() > start or (resting and self.document.get("holdoff")):
            return
        values = self.values[-1]
        outside = {q for q, (low, _) in ranges.items() if values[q] < low - 0.5}
        if self.document["on_alarm"] == "track":
            assert outside <= set(self.open.values())
        elif outside:
            assert stopped or raised

    @rule(part=st.floats(0, 1))
    def some_records_are_read(self, part):
        self.measure({0})
        self.read(len(self.records) - int(part * CHUNK))

    @rule()
    def some_records_are_pruned_unread(self):
        self.read()
        ranges, monitor = self.ranges(), self.monitor
        self.measure({0})
        if monitor.cursor < len(self.records) and ranges and not monitor.on_alarm.stopped:
            monitor.skip_to(len(self.records))
            assert ranges.items() <= self.ranges().items()
            self.saved = monitor.save()

    @rule()
    def it_is_saved(self):
        self.saved = self.monitor.save()

    @rule()
    def it_is_killed_and_restored(self):
        self.monitor = monitor_for(self.records, self.document)
        self.monitor.restore(self.saved)
        assert self.monitor.save() == self.saved

    @rule(back=st.integers(0, 2))
    def it_is_reset(self, back):
        self.begin(max(len(self.records) - back * CHUNK, 0))

    @rule(changes=st.lists(CHANGES, min_size=1, max_size=2))
    def it_is_edited(self, changes):
        document = dict(self.document)
        for change in changes:
            document |= change
        self.edit(document)

    @rule(policy=POLICIES)
    def it_gets_another_on_alarm(self, policy):
        self.edit(self.document | policy)

    @rule(kept=st.integers(1, QUBITS), weight=st.sampled_from([0.01, 100]))
    def it_is_narrowed_and_weighed_anew(self, kept, weight):
        first, *rest = self.document["observables"][:kept]
        self.edit(self.document | {"observables": [*rest, first | {"weight": weight}]})

    def edit(self, document):
        if self.monitor.cursor > self.first_watched():
            self.watched_to = max(self.watched_to, self.monitor.cursor)
        old, ranges = self.monitor, self.ranges()
        evidence = old.watching.evidence().sum() if old.watching else 0
        self.monitor, kept = edited(old, self.records, document)
        new, self.document, self.saved = self.monitor, document, self.monitor.save()

        unchanged = {q for q, own in self.ranges().items() if ranges.get(q) == own}
        for key in kept.ended:
            assert self.open.pop(key) not in unchanged or document["on_alarm"] != "track"
        if old.on_alarm.stopped:
            ((side, key),) = old.on_alarm.open.items()
            (qubit,) = old.observables[old.watching.sides[side].observable].operator.qubits
            if qubit in unchanged and document["on_alarm"] == "track":
                assert kept.now_tracked == [key]
                self.open[key] = qubit
            if qubit in unchanged and (old.spec.alpha, "stop") == (
                new.spec.alpha,
                new.spec.on_alarm,
            ):
                assert new.on_alarm.stopped
        if new.watching:
            assert new.watching.evidence().sum() <= evidence * (1 + 1e-9) + 1e-12
        if new.is_learning:
            assert self.watched_to <= new.cursor <= max(old.cursor, new.fixed_records.start)
        else:
            assert new.cursor == max(self.watched_to, self.first_watched(), new.fixed_records.stop)
        if self.ranges() and new.cursor > self.origin:
            self.watched_to = new.cursor

    @invariant()
    def the_open_alarms_are_those_that_were_told(self):
        assert set(self.monitor.on_alarm.firing.values()) == self.open.keys()

    def teardown(self):
        """From wherever it is, one edit makes it watch, and tell a fault from health."""
        if hasattr(self, "monitor"):
            self.edit(SOUND)
            for broken in (set(), {1}, set()):
                self.measure(broken)
                self.measure(broken)
                self.read()
                assert set(self.open.values()) == broken
            status = status_of(self.monitor)
            assert self.monitor.cursor == len(self.records) >= status.resume_at
            assert not (status.learning or status.holding_off or status.unwatched)


TestLife = Life.TestCase
TestLife.settings = settings(max_examples=150, stateful_step_count=14)
