"""Each side fires once, resolves once, and leaves the others' evidence alone."""

import numpy as np
import pytest

import escd
from escd import Records
from tests.support import born, chips
from tests.support.api import findings
from tests.support.engine import restored_at

GOOD, BAD = [[0, 0.9, 0], [0.5, 0, 0.7]], [[0, -0.2, 0.3], [0.5, 0, 0.7]]
MIXED = [
    {"name": "y", "pauli": "Y0", "min": 0.5, "max": 0.99},
    {"name": "sum", "terms": [["Y0", 1], ["Z1", 1]], "min": 1.1},
    {"name": "fidelity", "state": [0.6, 0.8j], "qubits": [0], "tolerance": 0.1},
    {"name": "calm", "pauli": "X1", "tolerance": 0.2},
]
TRACKED = {"observables": MIXED, "on_alarm": "track", "baseline": {"records": 3000}, "alpha": 1e-6}


def flickering(shots=1):
    rng, rounds = np.random.default_rng(1), 3000 if shots == 1 else 1500
    return Records.concatenate(
        [born.product_records(rng, b, rounds, shots) for b in [GOOD, GOOD, BAD] * 2]
    )


def test_on_a_chip_exactly_the_affected_observables_fire_once_and_the_recovered_resolve():
    good = chips.healthy()
    first, both, second = (
        chips.shrunk(good, **f) for f in ({"q57": 0}, {"q57": 0, "q108": 0.6}, {"q108": 0.6})
    )
    records = chips.records(1, (good, 60_000), (first, 5000), (both, 20_000), (second, 25_000))
    observables = [chips.EVERYTHING[0], chips.EVERYTHING[1] | {"edges": chips.EDGES}]
    monitor = {"observables": observables, "on_alarm": "track", "baseline": {"records": 50_000}}
    result = escd.detect(records, monitor)
    assert (len(result.ranges), result.warnings) == (156 * 3 + 176 * 9, [])
    assert sorted(a.suspects[0].observable for a in result.alarms) == sorted(chips.moved(both))
    assert {a.suspects[0].observable for a in result.firing} == chips.moved(second)
    for alarm in result.alarms:
        (suspect,) = alarm.suspects
        began = 60_000 if 57 in suspect.qubits else 65_000
        assert began < alarm.record and abs(alarm.changepoint - began) < 500
        assert alarm.firing or 85_000 < alarm.resolved_record < 100_000


@pytest.mark.parametrize("options", [{}, {"statistic": "cusum"}, {"evidence": "shadow"}])
@pytest.mark.parametrize("shots", [1, 4])
def test_neither_batching_nor_restarts_change_a_tracked_monitor(options, shots):
    records, monitor = flickering(shots), TRACKED | options
    whole = escd.detect(records, monitor)
    assert {a.suspects[0].observable for a in whole.firing} == {"y", "sum", "fidelity"}
    assert len(whole.alarms) == 6
    cut = escd.detect(records.split(97), monitor)
    assert (findings(cut.alarms), cut.log_statistic) == (
        findings(whole.alarms),
        whole.log_statistic,
    )

    def run(stops):
        events, resumed = restored_at(stops, records, monitor)
        return events, resumed.save()

    assert run([*range(700, len(records), 1300), len(records)]) == run([len(records)])


def test_a_side_fires_where_it_would_alone_with_its_share_of_alpha():
    records = flickering()
    tracked = escd.detect(
        records, {"observables": [MIXED[0], MIXED[1]], "on_alarm": "track", "alpha": 1e-6}
    )
    alone = {"observables": [{"pauli": "Y0", "min": 0.5}], "alpha": 1e-6 / 4}
    fired = next(a for a in tracked.alarms if a.suspects[0].observable == "y")
    assert fired.record == escd.detect(records, alone).alarms[0].record
    back = {
        "observables": [{"pauli": "Y0", "max": 0.5}],
        "alpha": 1e-6 / 4,
        "start": fired.record + 1,
    }
    assert fired.resolved_record == escd.detect(records, back).alarms[0].record


def test_healthy_sides_keep_their_bound_beside_broken_ones():
    """Four qubits sit on their bound. Each of their alarms and false resolutions is counted."""
    bloch, rounds, alpha = [[0, 0, 0.5]] * 4 + [[0, 0, -0.9]] * 4, 150_000, 0.004
    records = born.product_records(np.random.default_rng(2), bloch, rounds)
    observables = [{"pauli": f"Z{q}", "min": 0.5} for q in range(8)]
    alarms = escd.detect(
        records, {"observables": observables, "on_alarm": "track", "alpha": alpha}
    ).alarms
    false = [alarm for alarm in alarms if alarm.suspects[0].qubits[0] < 4]
    assert (
        len(alarms) - len(false),
        sum(a.firing for a in alarms) - sum(a.firing for a in false),
    ) == (4, 4)
    assert rounds * alpha / 20 < len(false) + sum(not a.firing for a in false) <= rounds * alpha / 2


def test_a_bound_that_no_state_lies_strictly_within_never_resolves():
    records = Records.from_shots(["0"] * 64 + (["1"] + ["0"] * 63) * 4 + ["0"] * 5000, "Z")
    result = escd.detect(records, {"observables": [{"pauli": "Z0", "min": 1}], "on_alarm": "track"})
    assert [alarm.record for alarm in result.firing] == [255] == [a.record for a in result.alarms]
