"""What a monitor says that it is not watching."""

import numpy as np
import pytest

import escd
from escd import Records
from escd_core.monitor.status import status_of
from tests.support import born
from tests.support.engine import feed, monitor_for

Z0, X0 = {"pauli": "Z0", "min": 0}, {"pauli": "X0", "min": 0}


@pytest.mark.parametrize(("rounds", "shots"), [(499, 4000), (1, 4000), (20, 1)])
def test_an_observable_that_no_round_measured_is_warned_of(rounds, shots):
    records = Records.from_shots(np.zeros((rounds * shots, 1), np.uint8), "Z", shots)
    result = escd.detect(records, {"observables": [Z0, X0]})
    (warning,) = result.warnings
    assert warning.startswith(f"none of the last {rounds} rounds measured 'X0'")
    assert (result.watched, result.unwatched) == (True, ["X0"])


def test_one_that_is_no_longer_measured_is_warned_of():
    bases = ["X"] * 200 + ["Z"] * 200 * 100
    records = Records.from_shots(np.zeros((len(bases), 1), np.uint8), bases, 200)
    assert escd.detect(records[: 200 * 20], {"observables": [Z0, X0]}).unwatched == []
    assert escd.detect(records, {"observables": [Z0, X0]}).unwatched == ["X0"]


def test_each_counts_as_watching_a_qubit_in_any_one_basis():
    records = Records.from_shots(np.zeros((600, 2), np.uint8), "ZX")
    result = escd.detect(records, {"observables": [{"each": "qubit", "min": -0.5}]})
    assert result.unwatched == []
    assert "measured 'Y0', 'Z0', 'X1' and 1 more" in result.warnings[0]


@pytest.mark.parametrize("on_alarm", ["restart", "track"])
def test_an_alarm_does_not_make_its_observable_look_unmeasured(on_alarm):
    rng, document = np.random.default_rng(1), {"observables": [Z0], "on_alarm": on_alarm}
    records = Records.concatenate(
        [born.product_records(rng, [[0, 0, z]], 20, 4000) for z in (0.5, -0.5, 0.5)]
    )
    monitor = monitor_for(records, document)
    assert feed(monitor, records, 20 * 4000) == []
    events = []
    for stop in range(21, 61):
        events += feed(monitor, records, stop * 4000)
        stored, monitor = monitor.save(), monitor_for(records, document)
        monitor.restore(stored)
        assert status_of(monitor).unwatched == []
    assert len(events) >= 2


@pytest.mark.parametrize(("baseline", "watched"), [(999, True), (1000, False), (1001, False)])
def test_a_baseline_that_takes_all_the_records_leaves_nothing_watched(baseline, watched):
    records = Records.from_shots(np.random.default_rng(2).random((1000, 1)) < 0.1, "Z")
    document = {
        "observables": [{"pauli": "Z0", "tolerance": 0.2}],
        "baseline": {"records": baseline},
    }
    result = escd.detect(records, document)
    assert result.watched == watched != any("nothing was watched" in w for w in result.warnings)
    assert repr(result).startswith("No alarm" if watched else "Nothing was watched")


ELSEWHERE = [{"each": "qubit", "min": -0.5}, {"pauli": "Z0", "qubits": [5], "min": -0.95}]


def test_each_leaves_a_pauli_to_the_entry_that_is_that_operator():
    bits = np.random.default_rng(3).random((500, 6)) < [0.9, 0, 0, 0, 0, 0.9]
    result = escd.detect(
        Records.from_shots(bits, "Z"), {"observables": ELSEWHERE, "on_alarm": "track"}
    )
    assert [(a.suspects[0].observable, a.suspects[0].qubits) for a in result.alarms] == [
        ("Z0", [0])
    ]
    with pytest.raises(escd.InputError, match="'Z0' is used twice"):
        escd.detect(
            Records.from_shots(bits, "Z"), {"observables": [ELSEWHERE[0], X0 | {"name": "Z0"}]}
        )
