"""Every rule and `on_alarm` gives the alarms that it gave when it was released.

tests/fixtures/detector-states has records, the alarms that c9343e1 found in them, and the states
that it and 265aac9 saved: in a baseline, just before an alarm, at it and after it. Never regenerate
them.
"""

import json
import uuid

import numpy as np
import pytest

import escd
from escd_core.monitor import migration
from escd_core.monitor.events import Raised, Resolved, alarm_id
from escd_core.monitor.status import healthy_range
from escd_shared.records import Records, Shape
from tests.support.engine import feed, monitor_for
from tests.support.processes import ROOT

FOLDER = ROOT / "tests/fixtures/detector-states"
CASES = json.loads((FOLDER / "monitors.json").read_text())
with np.load(FOLDER / "states.npz") as file:
    ARRAYS = dict(file)
RUN = uuid.uuid5(uuid.NAMESPACE_OID, "None/None")


def records_of(case):
    name = case["records"].replace("chosen", "shots")
    settings, outcomes = ARRAYS[f"{name} settings"], ARRAYS[f"{name} outcomes"]
    shape = Shape(2, "joint" if name == "joint" else "local", len(outcomes) // len(settings))
    return Records(shape, settings, outcomes, chosen=case["records"] == "chosen")


def tolerance(name):
    """These have given ranges beside a baseline, and now bring some evidence out of it."""
    return 1e-2 if name.startswith(("baseline", "each")) else 1e-8


def require_last_level(level, name):
    released = CASES[name]["log_statistic"]
    if name == "baseline: track":  # a healthy side's statistic grows with the rounds that it had
        assert released <= level < released + 1
    else:
        assert level == pytest.approx(released, rel=tolerance(name))


def require_same(alarm, released, rel):
    _, record, _, level, suspects = released
    assert (alarm.record, alarm.log_statistic) == (record, pytest.approx(level, rel=rel))
    for own, (*named, share, estimate) in zip(alarm.suspects[:2], suspects, strict=True):
        assert [own.observable, own.side, own.changepoint] == named
        assert (own.share, own.estimate) == pytest.approx((share, estimate), rel=max(rel, 1e-6))


@pytest.mark.parametrize("name", CASES)
def test_the_alarms_are_those_released(name):
    case = CASES[name]
    result = escd.detect(records_of(case), case["monitor"])
    for alarm, released in zip(result.alarms, case["alarms"], strict=True):
        assert [alarm.id, alarm.record, alarm.resolved_record] == released[:3]
        require_same(alarm, released, tolerance(name))
    require_last_level(result.log_statistic, name)
    assert result.ranges == {key: pytest.approx(tuple(v)) for key, v in case["ranges"].items()}


@pytest.mark.parametrize("state", [key for key in ARRAYS if ": " in key])
def test_a_released_state_goes_on_to_the_same_alarms(state):
    name, _version, cursor = state.rsplit(": ", 2)
    case, cursor = CASES[name], int(cursor)
    records = records_of(case)
    monitor = monitor_for(records, case["monitor"])
    migration.restore(monitor, ARRAYS[state].tobytes())
    assert monitor.cursor == cursor

    events = feed(monitor, records)
    raised = [each for each in events if isinstance(each, Raised)]
    later = [each for each in case["alarms"] if each[1] >= cursor]
    for alarm, released in zip(raised, later, strict=True):
        assert alarm_id(RUN, alarm.key) == released[0]
        require_same(alarm, released, tolerance(name))
    resolved = {
        alarm_id(RUN, each.key): each.record for each in events if isinstance(each, Resolved)
    }
    assert resolved == {key: end for key, _, end, *_ in case["alarms"] if (end or 0) >= cursor}
    require_last_level(monitor.log_statistic, name)


with np.load(FOLDER / "many-shots.npz") as file:
    MANY_SHOTS = dict(file)
BELL = {"name": "bell", "stabilizers": ["XY", "ZZ"]}


def resumed(state, **document):
    """It is saved and restored once more on the way, in today's format."""
    records = Records(Shape(2, "local", 20), MANY_SHOTS["settings"], MANY_SHOTS["outcomes"])
    stored, events = MANY_SHOTS[state].tobytes(), []
    for stop in (3000 if state == "learning" else 6000, None):
        monitor = monitor_for(records, document | {"alpha": 1e-5})
        migration.restore(monitor, stored)
        events += feed(monitor, records, stop)
        stored = monitor.save()
    return monitor, events, escd.detect(records, document | {"alpha": 1e-5})


def test_a_released_fidelity_resolves_where_it_did_and_a_new_one_sooner():
    _, events, new = resumed("firing", observables=[BELL | {"min": 0.85}], on_alarm="track")
    assert [event.record for event in events] == [18_019]
    assert new.alarms[0].record == 959 and new.alarms[0].resolved_record < 9000


def test_a_released_baseline_that_is_under_way_gives_the_range_that_it_did():
    observables = [BELL | {"tolerance": 0.02}]
    monitor, events, _ = resumed("learning", observables=observables, baseline={"records": 4000})
    assert healthy_range(monitor, 0) == pytest.approx((0.3211654306410019, 0.8454045101622591))
    assert events[-1].record == 18_619
