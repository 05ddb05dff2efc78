"""A state that a release saved keeps its place, its ranges and its open alarms.

tests/fixtures/detector-states has records, the alarms that c9343e1 found in them, and the states
that it and 265aac9 saved: in a baseline, just before an alarm, at it and after it. `auto.npz` has
states of d1630bd, with the ranges that it showed. Never regenerate them.
"""

import json

import numpy as np
import pytest

from escd_core.monitor import migration
from escd_core.monitor.edits import take_over_rebuilt
from escd_core.monitor.events import Raised, Resolved
from escd_core.monitor.status import healthy_range, status_of
from escd_shared.records import Records, Shape
from tests.support.api import BROKEN, HEALTHY, two_qubit_records
from tests.support.engine import feed, monitor_for
from tests.support.processes import ROOT

FOLDER = ROOT / "tests/fixtures/detector-states"
CASES = json.loads((FOLDER / "monitors.json").read_text())
ARRAYS, MANY_SHOTS, AUTO = (
    dict(np.load(FOLDER / f"{name}.npz")) for name in ("states", "many-shots", "auto")
)
BELL = {"name": "bell", "stabilizers": ["XY", "ZZ"]}


def migrated(records, document, state):
    """It is saved and restored once more, in today's format."""
    first, second = monitor_for(records, document), monitor_for(records, document)
    migration.restore(first, state.tobytes())
    second.restore(first.save())
    return second


def ranges_of(monitor):
    return {each.name: healthy_range(monitor, i) for i, each in enumerate(monitor.observables)}


@pytest.mark.parametrize("state", [key for key in ARRAYS if ": " in key])
def test_a_released_state_goes_on(state):
    name, _version, cursor = state.rsplit(": ", 2)
    case, cursor = CASES[name], int(cursor)
    stem = case["records"].replace("chosen", "shots")
    settings, outcomes = ARRAYS[f"{stem} settings"], ARRAYS[f"{stem} outcomes"]
    shape = Shape(2, "joint" if stem == "joint" else "local", len(outcomes) // len(settings))
    records = Records(shape, settings, outcomes, chosen=case["records"] == "chosen")
    monitor = migrated(records, case["monitor"], ARRAYS[state])
    spans = [(record, end or np.inf) for _, record, end, *_ in case["alarms"]]
    firing = sum(record < cursor <= end for record, end in spans)
    assert monitor.cursor == cursor
    assert monitor.on_alarm.stopped == (monitor.spec.on_alarm == "stop" and firing > 0)
    assert len(status_of(monitor).firing) == (firing if monitor.spec.on_alarm == "track" else 0)

    events = feed(monitor, records)
    assert any(isinstance(e, Raised) for e in events) == any(at >= cursor for at, _ in spans)
    found = ranges_of(monitor)
    for observable, released in case["ranges"].items():
        assert found[observable] == pytest.approx(tuple(released))


@pytest.mark.parametrize("name", [key for key in AUTO if key.startswith("state")])
def test_ranges_that_were_learned_while_watching_stay_and_go_on_much_as_they_would_have(name):
    records = Records(Shape(2), AUTO["settings"], AUTO["outcomes"])
    monitor = migrated(records, json.loads(str(AUTO["monitor"])), AUTO[name])
    stored = AUTO[name.replace("state", "ranges")]
    assert np.allclose([*ranges_of(monitor).values()], stored, atol=1e-12)
    for stop in range(monitor.cursor + 100, len(records) + 1, 100):
        feed(monitor, records, stop)
        ranges = np.array([*ranges_of(monitor).values()], float)
        assert not np.isnan(ranges).any()
    # The third has a change that is barely enough for an alarm, on which its range depends.
    assert np.allclose(ranges[:2], AUTO["last ranges"][:2], atol=0.03)
    assert not monitor.on_alarm.firing


def many_shots(state, **document):
    records = Records(Shape(2, "local", 20), MANY_SHOTS["settings"], MANY_SHOTS["outcomes"])
    monitor = migrated(records, document | {"alpha": 1e-5}, MANY_SHOTS[state])
    return monitor, feed(monitor, records)


def test_a_fidelity_that_was_firing_under_other_rules_resolves():
    _, events = many_shots("firing", observables=[BELL | {"min": 0.85}], on_alarm="track")
    assert [(type(each), each.key) for each in events] == [(Resolved, "960/min/bell")]


def test_a_baseline_that_was_under_way_gives_a_range_no_wider_than_it_would_have():
    observables = [BELL | {"tolerance": 0.02}]
    monitor, _ = many_shots("learning", observables=observables, baseline={"records": 4000})
    low, high = healthy_range(monitor, 0)
    assert 0.321 < low < 0.5 < 0.65 < high < 0.846


def test_each_gains_the_pauli_that_it_left_to_a_namesake_and_keeps_the_rest():
    entries = [{"each": "qubit", "tolerance": 0.2}, {"pauli": "X0", "qubits": [1], "min": 0}]
    document = {"observables": entries, "baseline": {"records": 2000}}
    records = two_qubit_records(0, (HEALTHY, 2000), (BROKEN, 3000), (HEALTHY, 3000))
    new = monitor_for(records, document)
    old = migration.as_released(new)
    keys = {each.key for each in feed(old, records, 5000) if isinstance(each, Raised)}
    assert keys and len(old.observables) == 6
    kept = take_over_rebuilt(old, new)
    assert (new.cursor, kept.ended, set(new.on_alarm.firing.values())) == (5000, [], keys)
    assert all(new.ranges[index] == old.ranges[was] for index, was in kept.observables.items())
    assert {each.key for each in feed(new, records) if isinstance(each, Resolved)} == keys
    low, high = ranges_of(new)["X0"]
    assert -0.5 < low < 0 < high < 0.5
