"""Edits, and resets of some qubits, where ranges are learned while watching."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from escd_core.monitor.events import Raised, Resolved
from escd_core.monitor.status import status_of
from escd_shared.errors import InputError
from tests.support.engine import accepted, coins, edited, feed, monitor_for

EACH = {"observables": [{"each": "qubit", "tolerance": 0.1}], "on_alarm": "track"}
AUTO, FIXED = EACH | {"baseline": "auto"}, EACH | {"baseline": {"records": 5000}}
RECORDS = coins(
    0,
    ([0.1, 0.1, 0.1], 8000),
    ([0.4, 0.4, 0.1], 12_000),
    ([0.4, 0.1, 0.3], 5000),
    ([0.7, 0.1, 0.3], 5000),
)


def run(document, stop):
    monitor = monitor_for(RECORDS, document)
    return monitor, feed(monitor, RECORDS, stop)


def told(events):
    """Keys begin with the record after the alarm's."""
    kinds = (each for each in events if isinstance(each, Raised | Resolved))
    return [(type(each).__name__, each.key.split("/", 1)[1], each.record) for each in kinds]


def firing(monitor):
    return sorted(key.split("/", 1)[1] for key in monitor.on_alarm.firing.values())


@pytest.mark.parametrize("start", [9000, 12_000, 15_000], ids=["past", "now", "later"])
@pytest.mark.parametrize("document", [AUTO, FIXED], ids=["auto", "fixed"])
def test_a_reset_of_one_qubit_accepts_it_and_disturbs_nothing_else(document, start):
    old, _ = run(document, 12_000)
    assert firing(old) == ["min/Z0", "min/Z1"]
    new, kept = accepted(old, RECORDS, [0], start)
    assert firing(new) == ["min/Z1"] and [key[-2:] for key in kept.ended] == ["Z0"]
    assert ("Z0" in status_of(new).unwatched) == (start >= 12_000)
    assert status_of(new).learning == (start == 12_000)
    restored = monitor_for(RECORDS, document)
    restored.restore(new.save())

    *others, (kind, key, record) = events = told(feed(restored, RECORDS))
    assert events == told(feed(new, RECORDS))
    # X0 and Y0, which the fixed baseline left out, take their share of the weight again.
    undisturbed = [
        (*own, pytest.approx(at, abs=10 * (document is FIXED)))
        for *own, at in told(feed(old, RECORDS))
    ]
    assert others == undisturbed and len(others) == 2
    assert (kind, key) == ("Raised", "min/Z0") and 25_000 < record < 25_500
    assert new.ranges[2] == pytest.approx((0.05, 0.35), abs=0.035)


def test_a_start_before_the_fault_learns_the_healthy_value_and_fires_again():
    new, _ = accepted(run(AUTO, 20_000)[0], RECORDS, [0], 2000)
    ((_, key, record),) = (each for each in told(feed(new, RECORDS)) if "Z0" in each[1])
    assert key == "min/Z0" and record < 20_320


def test_a_stopped_monitor_goes_on_only_if_its_suspect_is_reset():
    old, events = run(AUTO | {"on_alarm": "stop"}, 12_000)
    (qubit,) = next(e for e in events if isinstance(e, Raised)).suspects[0].qubits
    assert accepted(old, RECORDS, [2], 12_000)[0].on_alarm.stopped
    new, _ = accepted(old, RECORDS, [qubit], 12_000)
    (alarm,) = (each for each in feed(new, RECORDS) if isinstance(each, Raised))
    assert alarm.suspects[0].qubits == [1 - qubit]


@pytest.mark.parametrize(
    ("document", "qubits", "words"),
    [
        (AUTO, [3], "0 to 2"),
        (FIXED, [0], "still reading"),
        ({"observables": [{"pauli": "Z0", "min": 0}]}, [1], "none of its"),
    ],
)
def test_a_reset_that_cannot_be_done_says_why(document, qubits, words):
    with pytest.raises(InputError, match=words):
        accepted(run(document, 1000)[0], RECORDS, qubits, 1000)


def test_an_edit_keeps_what_was_learned_and_a_new_observable_learns_from_there():
    old, _ = run(AUTO, 3000)
    observables = [{"pauli": "Z0 Z2", "factor": 1.5}, {"pauli": "Z2", "tolerance": 0.2}]
    new, _ = edited(old, RECORDS, AUTO | {"observables": observables + EACH["observables"]})
    before, after = (
        {o.name: r for o, r in zip(m.observables, m.ranges, strict=True)} for m in (old, new)
    )
    assert after["Z0"] == before["Z0"] and after["Z0 Z2"] is None
    assert after["Z2"] == pytest.approx(np.add(before["Z2"], [-0.1, 0.1]))
    feed(new, RECORDS, 11_000)
    assert firing(new) == ["min/Z0", "min/Z0 Z2", "min/Z1"]


def test_a_fixed_baseline_that_is_edited_to_auto_keeps_its_ranges_and_alarms():
    old, _ = run(FIXED, 9000)
    new, kept = edited(old, RECORDS, AUTO)
    assert new.ranges[2::3] == old.ranges[2::3] and not kept.ended
    assert [each[:2] for each in told(feed(new, RECORDS))] == [
        each[:2] for each in told(feed(old, RECORDS))
    ]


def test_accepted_qubits_stay_so_through_an_edit_until_the_baseline_changes():
    old, _ = accepted(run(FIXED, 12_000)[0], RECORDS, [0], 9000)
    kept, _ = edited(old, RECORDS, FIXED | {"alpha": 1e-8})
    relearned, _ = edited(old, RECORDS, FIXED | {"baseline": {"records": 4000}})
    assert kept.ranges[2] == old.ranges[2] and relearned.ranges[2][0] > 0.6 > old.ranges[2][1]


CHANGES = [
    AUTO,
    FIXED,
    AUTO | {"observables": [{"pauli": "Z1", "factor": 1.5}, {"mean": "Z", "tolerance": 0.1}]},
    AUTO | {"observables": [{"pauli": "Z0", "min": 0.5}, *EACH["observables"]], "alpha": 1e-7},
    AUTO | {"statistic": "cusum"},
    AUTO | {"on_alarm": "restart", "holdoff": 700},
    {"preset": "chip"},
]
STEPS = st.tuples(
    st.integers(1, 6000),
    st.one_of(st.sampled_from(CHANGES), st.tuples(st.integers(0, 2), st.integers(-4000, 500))),
)


@settings(max_examples=40)
@given(st.lists(STEPS, min_size=2, max_size=6))
def test_any_life_saves_all_gains_no_evidence_and_tells_each_alarm_once(steps):
    document, (monitor, _), stop, keys, open_keys = AUTO, run(AUTO, 5001), 5001, set(), set()
    for count, change in steps:
        twin, stop = monitor_for(RECORDS, document), min(stop + count, len(RECORDS))
        twin.restore(monitor.save())
        events = feed(monitor, RECORDS, stop)
        assert events == feed(twin, RECORDS, stop) and monitor.save() == twin.save()
        for event in events:
            if isinstance(event, Raised):
                assert event.key not in keys
                keys.add(event.key)
                open_keys |= {event.key} if monitor.spec.on_alarm == "track" else set()
            elif isinstance(event, Resolved):
                open_keys.remove(event.key)
        old = monitor
        if isinstance(change, dict):
            (monitor, kept), document = edited(old, RECORDS, change), change
        elif any(change[0] in each.operator.qubits for each in old.observables):
            monitor, kept = accepted(old, RECORDS, change[:1], stop + change[1])
        else:
            continue
        open_keys -= set(kept.ended)
        assert set(monitor.on_alarm.firing.values()) == open_keys
        assert (
            monitor.watching.evidence().sum() <= old.watching.evidence().sum() * (1 + 1e-9) + 1e-12
        )
