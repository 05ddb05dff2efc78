"""What an edit keeps, and that it never adds evidence."""

import numpy as np
import pytest

import escd
from escd import Records
from escd_core.monitor.edits import unread_baseline
from escd_core.monitor.events import Raised, Resolved
from escd_core.monitor.status import healthy_range
from tests.support import born
from tests.support.api import BROKEN, HEALTHY, two_qubit_records
from tests.support.engine import edited, feed, monitor_for

RECORDS = two_qubit_records(1, (HEALTHY, 4000), (BROKEN, 4000), (HEALTHY, 4000))
Y0, X1 = {"pauli": "Y0", "min": 0.5}, {"pauli": "X1", "min": 0}
TRACK, STOP = {"on_alarm": "track"}, {"on_alarm": "stop"}


def read(document, stop, records=RECORDS):
    monitor = monitor_for(records, document)
    return monitor, [each for each in feed(monitor, records, stop) if isinstance(each, Raised)]


@pytest.mark.parametrize("on_alarm", ["stop", "track"])
def test_narrowing_to_the_leading_observable_keeps_the_false_alarm_bound(on_alarm):
    """All are on their bound, so the chance of an alarm in n rounds is at most n·alpha = 5%."""
    document = {"observables": [{"pauli": f"Z{q}", "min": 0} for q in range(100)], "alpha": 5e-5}
    document["on_alarm"], alarmed = on_alarm, 0
    for seed in range(40):
        records = Records.from_shots(np.random.default_rng(seed).random((1000, 100)) < 0.5, "Z")
        old, raised = read(document, 900, records)
        leader = old.sides[old.watching.evidence().argmax()].observable
        new, _ = edited(old, records, document | {"observables": [document["observables"][leader]]})
        alarmed += bool(raised or feed(new, records))
    assert alarmed <= 2


@pytest.mark.parametrize("statistic", ["sr", "cusum"])
@pytest.mark.parametrize("options", [{}, {"evidence": "shadow"}, {"betting": "cbce"}])
@pytest.mark.parametrize("change", [{"weight": 1000}, {"weight": 0.001}])
def test_each_side_keeps_exactly_its_evidence(options, statistic, change):
    watched = [Y0, {"terms": [["Y0", 1], ["Z1", 1]], "min": 1.2}, {"purity": [0], "min": 0.9}]
    document = {"observables": watched, "statistic": statistic, "alpha": 1e-30} | STOP | options
    old, _ = read(document, 4060)
    moved = [watched[2], watched[0] | change, watched[1]]
    new, _ = edited(old, RECORDS, document | {"observables": moved, "alpha": 1e-25})
    assert old.watching.evidence().max() > 100
    np.testing.assert_allclose(new.watching.evidence(), old.watching.evidence()[[2, 0, 1]], 1e-7)


def test_the_wait_for_a_match_earns_no_more_after_narrowing():
    records = Records.from_shots(["00"] * 101, ["ZX"] * 100 + ["ZZ"])
    rare, common = {"pauli": "Z0", "max": 0}, {"pauli": "Z1", "min": 0, "weight": 999}
    (old, _), (unedited, _) = (
        read({"observables": [rare, common]}, n, records) for n in (100, 101)
    )
    new, _ = edited(old, records, {"observables": [rare]})
    feed(new, records)
    # The 100 rounds before the edit count at the weight 0.001, and the one after it in full.
    assert new.watching.total == pytest.approx(unedited.watching.evidence()[0] * 1100 / 101)


def test_an_added_qubit_ends_no_alarm_under_a_calibration():
    document = {"readout": {"shots": [5000, 5000], "ones": [50, 90]}, "observables": [Y0]} | TRACK
    old, (alarm,) = read(document, 6000)
    new, kept = edited(old, RECORDS, document | {"observables": [X1, Y0]})
    assert new.sides[2].limit < old.sides[0].limit
    assert kept.ended == []
    ((key, record),) = [vars(each).values() for each in feed(new, RECORDS)]
    assert key == alarm.key and 8000 < record < 9000


def test_another_risk_is_learned_again():
    document = {"observables": [{"pauli": "Y0", "tolerance": 0.1}], "baseline": {"records": 3000}}
    strict = document | {"baseline": {"records": 3000, "risk": 1e-12}}
    old, _ = read(document, 3500)
    new, _ = edited(old, RECORDS, strict)
    assert healthy_range(new, 0) == escd.detect(RECORDS, strict).ranges["Y0"]
    assert healthy_range(new, 0)[0] < healthy_range(old, 0)[0] - 0.02


def test_observables_that_are_given_a_tolerance_share_the_risk():
    records = born.product_records(np.random.default_rng(2), [[0, 0, 0.5]] * 30, 2000)
    fixed = {"observables": [{"each": "qubit", "min": -0.9}], "baseline": {"records": 1500}}
    learned = fixed | {"observables": [{"each": "qubit", "tolerance": 0.1}]}
    new, _ = edited(read(fixed, 2000, records)[0], records, learned)
    assert healthy_range(new, 2) == escd.detect(records, learned).ranges["Z0"]


def test_of_two_ranges_for_one_operator_the_one_that_stays_keeps_its_alarm():
    both = [Y0 | {"name": "warning"}, Y0 | {"name": "critical", "min": 0}]
    old, (warning, critical) = read({"observables": both} | TRACK, 6000)
    new, kept = edited(old, RECORDS, {"observables": both[1:]} | TRACK)
    assert (kept.ended, kept.renamed) == ([warning.key], {})
    assert [(type(each), each.key) for each in feed(new, RECORDS)] == [(Resolved, critical.key)]


@pytest.mark.parametrize(
    ("change", "stays"),
    [
        ({"observables": [Y0, X1]}, True),
        ({"statistic": "cusum"}, True),
        ({"alpha": 1e-20}, False),
        ({"on_alarm": "restart"}, False),
        ({"observables": [Y0 | {"min": 0.4}]}, False),
    ],
)
def test_a_stopped_monitor_stays_at_its_alarm_or_runs_on_afresh(change, stays):
    old, _ = read({"observables": [Y0]} | STOP, 6000)
    new, _ = edited(old, RECORDS, {"observables": [Y0]} | STOP | change)
    assert (new.on_alarm.stopped, new.log_statistic) == (stays, old.log_statistic * stays)


def test_a_shorter_holdoff_applies_at_once():
    document = {"observables": [Y0], "on_alarm": "restart", "holdoff": 10**9}
    old, (first,) = read(document, 4500)
    new, _ = edited(old, RECORDS, document | {"holdoff": 1000})
    expected = escd.detect(RECORDS, document | {"holdoff": 1000}).alarms
    assert [first.record, *(each.record for each in feed(new, RECORDS))] == [
        a.record for a in expected
    ]


@pytest.mark.parametrize("holdoff", [10**6, 10**9])
def test_a_holdoff_is_shortened_even_by_way_of_a_baseline_far_ahead(holdoff):
    document = {"observables": [Y0], "on_alarm": "restart", "holdoff": holdoff}
    monitor, _ = read(document, 4500)
    for change in ({"baseline": {"start": 10**7, "stop": 10**8}}, {"holdoff": 0}):
        monitor, _ = edited(monitor, RECORDS, document | change)
    assert 4500 < feed(monitor, RECORDS)[0].record < 4800


@pytest.mark.parametrize("added", [[], [{"pauli": "Z1", "tolerance": 0.2}]], ids=["kept", "reread"])
def test_an_edit_during_a_baseline_stays_at_the_cursor_with_its_alarm(added):
    watched = [Y0, {"pauli": "X1", "tolerance": 0.2}]
    document = {"observables": watched, "baseline": {"records": 7000}}
    old, (alarm,) = read(document, 5000)
    changed = document | {"observables": watched + added, "alpha": 1e-8}
    new = monitor_for(RECORDS, changed)
    assert unread_baseline(old, new) == range(5000 if added else 0)
    new, kept = edited(old, RECORDS, changed)
    assert (new.cursor, kept.ended) == (5000, [])
    assert [each.key for each in feed(new, RECORDS) if isinstance(each, Resolved)] == [alarm.key]
    assert healthy_range(new, 1) == escd.detect(RECORDS, changed).ranges["X1"]
