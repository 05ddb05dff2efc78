"""One fault is one incident: on probes with its cause, and elsewhere on the fewest qubits."""

import numpy as np
import pytest

import escd
from escd_core.incidents.tracker import Tracker
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_shared.layout import Layout
from tests.support import born, chips, probed
from tests.support.engine import coins

CHIP = {"preset": "chip"}
FAULTS = [
    ("rotation", [43], {"over_rotation": {"43": -0.03}}, -0.03),
    ("t1", [41], probed.SHORT_T1, 50e-6),
    ("detuning", [42], {"detuning": {"42": 20e3}}, 20e3),
    ("dephasing", [47], {"t_phi": {"47": 20e-6}}, 20e-6),
    ("readout", [42], {"readout_1_to_0": {"42": 0.2}}, 0.1025),
    ("zz", [42, 47], {"zz": {"42-47": -40e3}}, -40e3),
    ("cz", [41, 42], {"cz_error": {"41-42": 0.025}}, 0.025),
]


def named(incidents):
    return sorted((each.cause, each.scope, each.qubits) for each in incidents)


def reports(records, document=CHIP, stops=(), restoring=False):
    """If `restoring`, all is saved and built anew at each of the stops."""
    facts = StreamFacts.of(records.layout, random_settings=not records.chosen)

    def built():
        monitor = Monitor(MonitorSpec(**document), records.shape, facts)
        return monitor, Tracker(monitor)

    (monitor, tracker), found, start = built(), [], 0
    for stop in [*stops, len(records)]:
        if restoring:
            saved, (monitor, tracker) = (monitor.save(), tracker.save()), built()
            monitor.restore(saved[0])
            tracker.restore(saved[1])
        snapshots = Snapshots(records[start:stop])
        found += tracker.feed(snapshots, start, monitor.feed(snapshots, start))
        start = stop
    return found


def events(found):
    return [each for each in found if each.kind]


@pytest.mark.parametrize(
    ("cause", "qubits", "change", "size", "shots"),
    [(*fault, shots) for fault, shots in zip(FAULTS, [50, 1, 50, 1, 1, 50, 1], strict=True)],
)
def test_each_fault_is_one_incident_whose_size_outlasts_the_repair(
    cause, qubits, change, size, shots
):
    records = probed.records(3, ({}, 20_000), (change, 20_000), ({}, 20_000), shots=shots)
    result = escd.detect(records, CHIP)
    [incident] = result.incidents
    assert (incident.cause, incident.qubits) == (cause, qubits)
    assert incident.scope == ("coupler" if qubits[1:] else "qubit")
    assert abs(incident.after - size) < min(abs(size) / 8, 3 * incident.stderr)
    assert incident.alarms == [alarm.id for alarm in result.alarms]
    assert (incident.record, incident.firing) == (result.alarms[0].record, bool(result.firing))
    assert incident.firing or incident.resolved_record == max(
        alarm.resolved_record for alarm in result.alarms
    )


def test_a_healthy_chip_and_one_that_gets_better_have_none():
    better = {"t1": {"all": 400e-6}, "cz_error": {"all": 0.001}, "readout_1_to_0": {"all": 0.003}}
    result = escd.detect(probed.records(4, ({}, 30_000), (better, 30_000)), CHIP)
    assert (result.incidents, result.watched, result.unwatched) == ([], True, [])
    assert result.ranges["relax: Z41"][0] is result.ranges["layer: X41 Z42"][1] is None


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"t1": {"41": 50e-6, "42": 50e-6}}, [("t1", "qubit", [41]), ("t1", "qubit", [42])]),
        (
            {"t1": {"41": 50e-6}, "detuning": {"41": 2e4}, "cz_error": {"41-42": 0.03}},
            [("cz", "coupler", [41, 42]), ("detuning", "qubit", [41]), ("t1", "qubit", [41])],
        ),
        ({"t1": {"40": 50e-6, "41": 40e-6, "42": 50e-6}}, [("t1", "region", [40, 41, 42])]),
        ({"t1": {"41": 3e-6}}, [("t1", "qubit", [41])]),
        ({"t_phi": {"42": 1e-7}}, [("dephasing", "qubit", [42])]),
        (
            {"readout_0_to_1": {"42": 0.5}, "readout_1_to_0": {"42": 0.5}},
            [("readout", "qubit", [42])],
        ),
        ({"depolarizing": {"42": 0.2}}, [("readout", "qubit", [42])]),
    ],
)
def test_faults_side_by_side_and_gross_ones(change, expected):
    records = probed.records(5, ({}, 20_000), (change, 12_000))
    assert named(escd.detect(records, CHIP).incidents) == expected


def test_a_second_fault_is_judged_against_health_and_not_against_the_first():
    worse = {"t1": {"41": 30e-6}}
    records = probed.records(6, ({}, 20_000), (worse, 9000), ({}, 12_000), (probed.SHORT_T1, 5000))
    first, second = escd.detect(records, CHIP).incidents
    assert (first.firing, second.firing) == (False, True)
    assert second.before == pytest.approx(150e-6, rel=0.1)


@pytest.mark.parametrize(
    ("cause", "change", "shots"),
    [("t1", {"t1": {"all": 50e-6}}, 1), ("zz", {"zz": {"all": 40e3}}, 50)],
)
def test_a_fault_of_the_whole_chip_is_a_few_events(cause, change, shots):
    probes = escd.Probes(20, chips.grid(4, 5))
    records = probed.records(
        7, ({}, 10_000), (change, 3000), ({}, 60_000), shots=shots, probes=probes
    )
    found = events(reports(records))
    assert len({each.first.key for each in found}) == 1
    assert len(found) <= 5
    assert (found[-1].kind, found[-1].cause, found[-1].scope) == ("resolved", cause, "chip")


@pytest.mark.parametrize(
    "document",
    [CHIP, CHIP | {"on_alarm": "restart"}, CHIP | {"baseline": {"records": 9000}}],
    ids=["track", "restart", "fixed baseline"],
)
@pytest.mark.parametrize("shots", [1, 50])
def test_neither_the_blocks_nor_a_restart_change_a_report(document, shots):
    one, wide = probed.SHORT_T1 | {"over_rotation": {"43": 0.04}}, {"t_phi": {"all": 9e-6}}
    phases = ({}, 10_000), (one, 3000), ({}, 6000), (wide, 2000), ({}, 4000)
    records = probed.records(8, *phases, shots=shots)
    stops = np.sort(np.random.default_rng(0).choice(np.arange(50, 25_000, 50), 20, replace=False))
    whole, pieces = reports(records, document), reports(records, document, stops.tolist(), True)
    assert events(whole) == events(pieces)
    assert {"rotation", "dephasing"} <= {each.cause for each in whole}
    assert {r.first.key: r[2:] for r in whole} == {r.first.key: r[2:] for r in pieces}


def test_a_damaged_state_is_refused():
    records = coins(0, (0.1, 10))
    tracker = Tracker(Monitor(MonitorSpec(**CHIP), records.shape))
    with pytest.raises(escd.EscdError, match="damaged"):
        tracker.restore(tracker.save()[:-1])


def product_chip(seed, *phases):
    """A 3 by 4 grid that the device numbers from 100 on. A phase shrinks some qubits."""
    rng, bloch = np.random.default_rng(seed), 0.95 * np.eye(3)[np.arange(12) % 3]
    factors = [(np.array([own.get(q, 1) for q in range(12)]), count) for own, count in phases]
    pieces = [born.product_records(rng, bloch * own[:, None], count) for own, count in factors]
    layout = Layout.checked(12, physical_qubits=range(100, 112), couplings=chips.grid(3, 4))
    return escd.Records.concatenate(pieces).described(layout=layout)


@pytest.mark.parametrize(
    ("shrunk", "expected"),
    [
        ({5: 0.3}, [("qubit", [105])]),
        ({5: 0.3, 6: 0.5}, [("qubit", [105]), ("qubit", [106])]),
        ({0: 0.6, 11: 0}, [("qubit", [100]), ("qubit", [111])]),
        (dict.fromkeys(range(12), 0.5), [("chip", list(range(100, 112)))]),
    ],
)
def test_without_probes_the_fewest_qubits_explain_the_alarms(shrunk, expected):
    records = product_chip(0, ({}, 10_000), (shrunk, 5000), ({}, 25_000))
    result = escd.detect(records, CHIP)
    assert named(result.incidents) == [("unknown", *each) for each in expected]
    listed = sorted(key for each in result.incidents for key in each.alarms)
    assert listed == sorted(alarm.id for alarm in result.alarms)
    assert len(events(reports(records))) <= 5 * len(expected)


def test_a_monitor_that_stops_or_restarts_has_incidents_too():
    records = coins(1, ([0.02, 0.02], 1000), ([0.02, 0.5], 1000), ([0.02, 0.02], 3000))
    watched = {"observables": [{"each": "qubit", "min": 0.8}]}
    [stopped] = escd.detect(records, watched | {"on_alarm": "stop"}).incidents
    assert (stopped.qubits, stopped.firing, stopped.unit) == ([1], True, None)
    assert stopped.summary.startswith("qubit 1: cause unknown; Z1 seems below its min")
    result = escd.detect(records, watched | {"on_alarm": "restart", "holdoff": 20})
    [quiet] = result.incidents
    assert (quiet.resolved_by, quiet.alarm_count) == ("quiet", len(result.alarms))
    assert quiet.alarm_count > 3
    assert 2000 < quiet.resolved_record < 3000


def test_only_watches_one_end_of_a_learned_range():
    records = coins(2, (0.3, 5000), (0.1, 2000), (0.6, 2000))
    for baseline in ("auto", {"records": 5000}):
        sides = []
        for only in ("min", "max"):
            watched = [{"pauli": "Z0", "tolerance": 0.1, "only": only}]
            result = escd.detect(records, {"observables": watched, "baseline": baseline})
            sides += [(alarm.suspects[0].side, alarm.record > 7000) for alarm in result.alarms]
        assert sides == [("min", True), ("max", False)]
    with pytest.raises(escd.InputError, match="goes with a `tolerance`"):
        escd.detect(records, {"observables": [{"pauli": "Z0", "min": 0, "only": "min"}]})


@pytest.mark.parametrize("shots", [1, 50])
@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("t1", {"t1": {"4": 3e-6}}),
        ("dephasing", {"t_phi": {"4": 1e-7}}),
        ("readout", {"readout_0_to_1": {"4": 0.5}, "readout_1_to_0": {"4": 0.5}}),
    ],
)
def test_one_dead_qubit_is_not_taken_for_a_small_chips_fault(cause, change, shots):
    probes = escd.Probes(9, chips.grid(3, 3))
    for seed in range(4 if shots > 1 else 1):
        records = probed.records(seed, ({}, 10_000), (change, 3000), shots=shots, probes=probes)
        assert named(escd.detect(records, CHIP).incidents) == [(cause, "qubit", [4])]
