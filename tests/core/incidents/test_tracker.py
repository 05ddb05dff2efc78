"""One fault is one incident: on probes with its cause, and elsewhere on the fewest qubits."""

import numpy as np
import pytest

import escd
from escd_core.incidents.tracker import Tracker
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_shared.layout import Layout
from escd_studies.probed_chip import replayed, twin
from tests.support import born, chips, probed
from tests.support.engine import coins

CHIP = {"preset": "chip"}
FAULTS = [
    ("rotation", [43], {"over_rotation": {"43": -0.03}}, -0.03),
    ("t1", [41], probed.SHORT_T1, 50e-6),
    ("detuning", [42], {"detuning": {"42": 20e3}}, 20e3),
    ("dephasing", [47], {"t_phi": {"47": 20e-6}}, 18.75e-6),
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
    records = probed.records(3, ({}, 8000), (change, 4000), ({}, 4000), shots=shots)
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
    result = escd.detect(probed.records(4, ({}, 10_000), (better, 10_000)), CHIP)
    assert (result.incidents, result.watched, result.unwatched) == ([], True, [])
    assert (
        result.ranges["T1 of qubit 41"][1] is result.ranges["CZ error of coupler 41-42"][0] is None
    )


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"t1": {"41": 50e-6, "42": 40e-6}}, [("t1", "qubit", [41]), ("t1", "qubit", [42])]),
        (
            {"t1": {"41": 50e-6}, "detuning": {"41": 2e4}, "cz_error": {"41-42": 0.03}},
            [("cz", "coupler", [41, 42]), ("detuning", "qubit", [41]), ("t1", "qubit", [41])],
        ),
        ({"t1": {"40": 50e-6, "41": 40e-6, "42": 50e-6}}, [("t1", "region", [40, 41, 42])]),
    ],
)
def test_faults_side_by_side(change, expected):
    records = probed.records(5, ({}, 8000), (change, 3000))
    assert named(escd.detect(records, CHIP).incidents) == expected


def test_a_second_fault_is_judged_against_health_and_not_against_the_first():
    worse = {"t1": {"41": 30e-6}}
    records = probed.records(6, ({}, 8000), (worse, 9000), ({}, 3000), (probed.SHORT_T1, 2000))
    first, second = escd.detect(records, CHIP).incidents
    assert (first.firing, second.firing) == (False, True)
    assert second.before == pytest.approx(150e-6, rel=0.1)


@pytest.mark.parametrize(
    ("cause", "change", "shots"),
    [("t1", {"t1": {"all": 50e-6}}, 1), ("zz", {"zz": {"all": 40e3}}, 50)],
)
def test_a_fault_of_the_whole_chip_is_a_few_events(cause, change, shots):
    probes = escd.Probes(20, chips.grid(4, 5))
    records = probed.records(7, ({}, 5000), (change, 3000), ({}, 4000), shots=shots, probes=probes)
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


GRID = escd.Probes(20, chips.grid(4, 5))


def told(found):
    return [(each.kind, each.cause, each.scope) for each in events(found)]


def test_a_collapse_during_a_sag_is_another_incident_and_the_repair_opens_nothing():
    sag = {"t1": {"all": 60e-6}}
    phases = ({}, 6000), (sag, 5000), ({"t1": {"all": 60e-6, "7": 15e-6}}, 2000), ({}, 4000)
    found = reports(probed.records(1, *phases, probes=GRID))
    assert told(found)[:2] == [("opened", "t1", "chip"), ("opened", "t1", "qubit")]
    assert sorted(told(found)[2:]) == [("resolved", "t1", "chip"), ("resolved", "t1", "qubit")]
    own = events(found)[1]
    assert (own.qubits, own.size.estimate) == ([7], pytest.approx(15e-6, rel=0.2))
    assert 10_900 < own.first.changepoint < own.first.record < 12_700


def test_a_part_that_stays_bad_after_a_sag_does_not_keep_it_open():
    phases = ({}, 6000), ({"t1": {"all": 50e-6}}, 2000), ({"t1": {"7": 50e-6}}, 4000)
    chip, own = escd.detect(probed.records(1, *phases, probes=GRID), CHIP).incidents
    assert (chip.scope, chip.firing, own.qubits, own.firing) == ("chip", False, [7], True)


def test_a_fault_that_gets_twice_as_bad_is_announced_with_its_present_size():
    phases = [({"cz_error": {"41-42": error}}, 4000) for error in (0.005, 0.025, 0.08, 0.005)]
    opened, changed, resolved = events(reports(probed.records(2, *phases)))
    assert (opened.kind, changed.kind, resolved.kind) == ("opened", "changed", "resolved")
    assert changed.record < 9600
    assert [each.size.estimate for each in (changed, resolved)] == pytest.approx([0.08] * 2, 0.15)


def test_a_later_fault_of_the_same_qubit_is_not_hidden_in_its_incident():
    short = {"t1": {"41": 20e-6}}
    phases = ({}, 5000), (short, 3000), (short | {"t_phi": {"41": 8e-6}}, 3000)
    t1, t2 = escd.detect(probed.records(3, *phases), CHIP).incidents
    assert (t1.cause, t2.cause, t2.record > 8000) == ("t1", "dephasing", True)


def test_a_wandering_chip_has_only_true_incidents_and_its_dips_are_named():
    rng = np.random.default_rng(0)
    probes = escd.Probes(40, chips.grid(5, 8), quantities=["t1", "t2"])
    found = replayed(probes, *twin(40, 60, rng), rng)
    assert found.of_the_chip == found.within_their_limit == found.other_incidents == 0
    assert found.named_on_their_qubit >= 0.9 * found.dips_past_a_third > 10
    assert found.t1_incidents_a_day < 5 * 40 / 156


@pytest.mark.parametrize(("edition", "shots"), [(1, 1), (1, 50), (2, 1), (2, 20)])
def test_random_bases_work_too(edition, shots):
    probes = escd.Probes(4, [(0, 1), (1, 2), (2, 3)], edition=edition)
    fault = {"t1": {"3": 40e-6}, "cz_error": {"0-1": 0.04}, "detuning": {"2": 30e3}}
    run = probed.records(4, ({}, 30_000), (fault, 12_000), shots=shots, probes=probes, random=True)
    result = escd.detect(run, CHIP)
    assert [cause for cause, *_ in named(result.incidents)] == ["cz", "detuning", "t1"]
    assert result.unwatched == []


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


@pytest.mark.parametrize("sag", [0.016, 0.06], ids=["only the mean fires", "all fire"])
def test_without_probes_nothing_later_is_hidden_in_a_wide_incident(sag):
    later = [sag] * 5 + [0.4] + [sag] * 34
    records = coins(3, ([0.01] * 40, 30_000), ([sag] * 40, 15_000), (later, 3000))
    wide, own = escd.detect(records, CHIP).incidents
    assert (wide.scope, own.qubits) == ("chip", [5])
    assert 44_000 < own.changepoint <= own.record < 47_000
    stops = list(range(29_000, 48_000, 1700))
    assert events(reports(records)) == events(reports(records, CHIP, stops, restoring=True))


def test_without_probes_a_few_qubits_that_move_the_mean_are_not_the_chip():
    records = coins(
        3, ([0.01] * 30, 20_000), ([0.3 if q % 8 == 0 else 0.01 for q in range(30)], 3000)
    )
    (found,) = escd.detect(records, CHIP).incidents
    assert (found.scope, found.qubits) == ("region", [0, 8, 16, 24])


def test_without_probes_twice_as_bad_is_announced():
    found = events(reports(coins(4, ([0.02] * 2, 9000), ([0.1, 0.02], 4000), ([0.4, 0.02], 2000))))
    assert (found[0].kind, found[-1].kind, found[-1].record > 13_000) == ("opened", "changed", True)
    assert "at about 0.2" in found[-1].first.symptom or "at about 0.1" in found[-1].first.symptom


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
