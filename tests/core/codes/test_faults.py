"""What the scan and the preset make of faults that Stim puts into a code."""

import re
from functools import cache

import numpy as np
import pytest
import stim

import escd
from escd_core.incidents.tracker import Tracker
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from tests.support.codes import CHIP, KINDS, REPETITION, SURFACE, Memory

HEALTHY = 20_000


@cache
def _begun(kind, distance, p):
    memory = Memory(kind, distance, p, uneven=True)
    return memory, memory.shots(HEALTHY)


def begun(kind=SURFACE, distance=5, p=0.002):
    """A code and its healthy shots. No test's shots depend on those of another."""
    memory, healthy = _begun(kind, distance, p)
    memory.rng = np.random.default_rng(1)
    return memory, healthy


def both(records):
    return escd.scan(records), escd.detect(records, CHIP).incidents


@pytest.mark.parametrize("fault", KINDS)
@pytest.mark.parametrize(
    ("kind", "distance", "p", "size"),
    [(REPETITION, 5, 0.004, 0.03), (SURFACE, 3, 0.002, 0.03), (SURFACE, 3, 0.012, 0.06)],
)
def test_one_faulty_part_is_named_once(kind, distance, p, size, fault):
    memory, healthy = begun(kind, distance, p)
    # The first of each kind lies on the boundary, where the rates alone cannot tell them apart.
    for part in memory.parts[fault][:3:2]:
        scan, [incident] = both(memory.records(healthy, memory.shots(10_000, (fault, part, size))))
        [event] = scan.events
        assert (event.qubits, event.fault.parts) == (part, (part,))
        assert (tuple(incident.qubits), incident.other_parts) == (part, [])
        assert incident.scope == ("coupler" if fault == "gate" else "qubit")
        # A repetition code does not see a third of a qubit's errors.
        seen = size * (2 / 3 if (kind, fault) == (REPETITION, "data") else 1)
        assert [event.fault.size, incident.after] == pytest.approx([seen] * 2, rel=0.25)


def test_the_sentence_and_the_delay_at_distance_five():
    memory = Memory()
    scan, [incident] = both(
        memory.records(memory.shots(50_000), memory.shots(20_000, ("data", (27,), 0.02)))
    )
    sentence = r"qubit 27 at \(5, 5\): about (1\.[89]|2|2\.[12])% more error a round, "
    sentence += r"from shot [\d,]+; 4 stabilizers rose"
    assert re.fullmatch(sentence, incident.summary)
    assert re.fullmatch(f"- {sentence}.", scan.lines()[1])
    assert [incident.changepoint, scan.events[0].record] == pytest.approx([50_000] * 2, abs=500)
    assert incident.record < 50_000 + 4500


def test_two_faults_far_apart_are_two():
    memory, healthy = begun()
    faults = [(*each, 0.03) for each in memory.far_apart()]
    scan, incidents = both(memory.records(healthy, memory.shots(10_000, *faults)))
    for found in (scan.events, incidents):
        assert sorted(tuple(each.qubits) for each in found) == [part for _, part, _ in faults]


@pytest.mark.parametrize(("kind", "distance", "qubit"), [(SURFACE, 3, 10), (REPETITION, 3, 2)])
def test_a_slow_leak_is_of_its_qubit_though_it_moves_the_mean(kind, distance, qubit):
    memory, healthy = begun(kind, distance)
    scan, incidents = both(memory.records(healthy, memory.leaking(30_000, (qubit,), 0.3)))
    assert {event.qubits for event in scan.events} == {(qubit,)}
    assert "mean rate" in {change.observable for change in scan.changes}
    assert [each.qubits for each in incidents] == [[qubit]]


def test_a_steady_code_gives_nothing():
    for settings in ((SURFACE, 5, 0.002), (SURFACE, 3, 0.012), (REPETITION, 5, 0.004)):
        memory, healthy = begun(*settings)
        scan, incidents = both(memory.records(healthy, memory.shots(40_000)))
        assert (scan.changed, scan.bursts, scan.unwatched, incidents) == (False, [], [], [])


def test_more_error_everywhere_is_one_change_of_the_chip_and_no_burst():
    memory, healthy = begun()
    scan, [incident] = both(memory.records(healthy, memory.shots(600, scale=7), memory.shots(2000)))
    assert [(e.record, e.fault.is_wide) for e in scan.events] == [(20_000, True), (20_600, True)]
    assert (scan.bursts, incident.scope, incident.qubit_count) == ([], "chip", 49)


def test_bursts_are_listed_dropped_and_told_from_a_lasting_change():
    memory, healthy = begun()
    gate, faulty = memory.parts["gate"][9], 28_021
    stretches = [memory.shots(20, scale=9), memory.shots(4000), memory.shots(1, scale=30)]
    stretches += [memory.shots(4000), memory.shots(6000, ("gate", gate, 0.04))]
    scan, (burst, lasting) = both(memory.records(healthy, *stretches))
    assert [(each.start, each.stop) for each in scan.bursts] == [(20_000, 20_020), (24_020, 24_021)]
    [event] = scan.events
    assert (event.qubits, event.record) == (gate, pytest.approx(faulty, abs=200))
    assert np.flatnonzero(~scan.usual[: event.record]).tolist() == [*range(20_000, 20_020), 24_020]
    assert "- A burst in shot 24,020: " in str(scan)
    assert (burst.scope, burst.changepoint, burst.resolved_by) == ("chip", 20_000, "recovery")
    assert burst.resolved_record < 22_000
    assert tuple(lasting.qubits) == gate


def test_a_burst_alone_is_no_lasting_change():
    memory, healthy = begun()
    scan = escd.scan(memory.records(healthy, memory.shots(20, scale=9), memory.shots(3000)))
    assert (scan.changed, scan.usual.sum()) == (False, 23_000)
    assert scan.lines()[0].startswith("No lasting change was found")


def test_a_change_that_no_part_fits_names_its_stabilizer():
    memory, healthy = begun()
    later = memory.shots(10_000)
    code = memory.records(later).layout.code
    columns = code.columns[code.stabilizers.index((26,))]
    later[:, columns] ^= memory.rng.random((10_000, len(columns))) < 0.03
    scan, [incident] = both(memory.records(healthy, later))
    [event] = scan.events
    assert (event.fault.parts, event.qubits, incident.after) == ((), (26,), None)
    assert incident.summary.startswith("stabilizer of qubit 26: more events that no one part")


def test_parts_that_the_data_cannot_tell_apart_are_both_listed():
    def parity(error):
        return stim.Circuit(f"R 0 1\nX_ERROR({error}) 0\nCX 0 2 1 2\nMR 2\nDETECTOR rec[-1]") * 4

    shots = [parity(e).compile_detector_sampler(seed=1).sample(5000) for e in (0.01, 0.05)]
    scan, [incident] = both(escd.read_records(np.concatenate(shots), code=parity(0)))
    assert {(0,), (1,)} <= set(scan.events[0].fault.parts)
    assert [0] in [incident.qubits, *incident.other_parts]
    assert re.search("qubit [01], or qubit [01]", incident.summary)


def test_a_logical_observable_is_watched_too():
    memory, _ = begun(REPETITION, 5, 0.004)
    shots = memory.circuit.compile_detector_sampler(seed=1).sample(20_000, append_observables=True)
    shots[10_000:, -1] ^= memory.rng.random(10_000) < 0.2
    scan, [incident] = both(memory.records(shots))
    assert [change.observable for change in scan.changes] == ["L0"]
    assert (incident.summary.partition(":")[0], incident.qubits) == ("L0", [])


@pytest.mark.parametrize(
    "options", [{}, {"on_alarm": "restart", "holdoff": 700}, {"baseline": {"records": 5000}}]
)
def test_incidents_depend_on_neither_batches_nor_restarts(options):
    memory, healthy = begun(SURFACE, 3)
    mild, bad = (
        memory.shots(n, ("data", (10,), size)) for n, size in ((5000, 0.04), (30_000, 0.16))
    )
    records = memory.records(
        healthy[:8000], memory.shots(30, scale=10), healthy[8000:12_000], mild, bad
    )

    def built():
        facts = StreamFacts.of(records.layout, random_settings=False)
        monitor = Monitor(MonitorSpec(**CHIP, **options), records.shape, facts)
        return monitor, Tracker(monitor)

    def told(stops):
        (monitor, tracker), found = built(), []
        for start, stop in zip([0, *stops], [*stops, len(records)], strict=True):
            snapshots = Snapshots(records[start:stop])
            found += tracker.feed(snapshots, start, monitor.feed(snapshots, start))
            states, (monitor, tracker) = (monitor.save(), tracker.save()), built()
            monitor.restore(states[0])
            tracker.restore(states[1])
        return [each for each in found if each.kind]

    whole = told([])
    assert told(np.unique(memory.rng.integers(1, len(records), 25)).tolist()) == whole
    assert [each.scope for each in whole if each.kind == "opened"][:2] == ["chip", "qubit"]
    if "holdoff" in options:
        return  # Its incidents may go quiet, and open again.
    assert (whole[-1].kind, whole[-1].qubits) == ("changed", [10])
    assert whole[-1].fault.size > 0.08
