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
from escd_core.monitor.events import Raised, Resolved, alarm_id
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


def require_same(alarm, released):
    _, record, _, level, suspects = released
    assert (alarm.record, alarm.log_statistic) == (record, pytest.approx(level, rel=1e-8))
    for own, (*named, share, estimate) in zip(alarm.suspects[:2], suspects, strict=True):
        assert [own.observable, own.side, own.changepoint] == named
        assert (own.share, own.estimate) == pytest.approx((share, estimate), rel=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_alarms_are_those_released(name):
    case = CASES[name]
    result = escd.detect(records_of(case), case["monitor"])
    for alarm, released in zip(result.alarms, case["alarms"], strict=True):
        assert [alarm.id, alarm.record, alarm.resolved_record] == released[:3]
        require_same(alarm, released)
    assert result.log_statistic == pytest.approx(case["log_statistic"], rel=1e-8)
    assert result.ranges == {key: pytest.approx(tuple(v)) for key, v in case["ranges"].items()}


@pytest.mark.parametrize("state", [key for key in ARRAYS if ": " in key])
def test_a_released_state_goes_on_to_the_same_alarms(state):
    name, _version, cursor = state.rsplit(": ", 2)
    case, cursor = CASES[name], int(cursor)
    records = records_of(case)
    monitor = monitor_for(records, case["monitor"])
    monitor.restore(ARRAYS[state].tobytes())
    assert monitor.cursor == cursor

    events = feed(monitor, records)
    raised = [each for each in events if isinstance(each, Raised)]
    later = [each for each in case["alarms"] if each[1] >= cursor]
    for alarm, released in zip(raised, later, strict=True):
        assert alarm_id(RUN, alarm.key) == released[0]
        require_same(alarm, released)
    resolved = {
        alarm_id(RUN, each.key): each.record for each in events if isinstance(each, Resolved)
    }
    assert resolved == {key: end for key, _, end, *_ in case["alarms"] if (end or 0) >= cursor}
    assert monitor.log_statistic == pytest.approx(case["log_statistic"], rel=1e-8)
