"""Faults that Stim puts into codes: whether they are named, how soon, and at what cost."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import stim

import escd
from benchmarks import services
from benchmarks.timing import Row, best_of
from escd._record_files.record_file import RecordFile
from escd._shots.options import Options
from tests.support.codes import CHIP, KINDS, REPETITION, SURFACE, Memory

RUNS, HEALTHY, FAULTY, SIZE = 10, 50_000, 50_000, 0.02
CODES = [(REPETITION, 9), (SURFACE, 3), (SURFACE, 5), (SURFACE, 7)]
NEAR_15_PERCENT = {(REPETITION, 9): 0.023, (SURFACE, 3): 0.014, (SURFACE, 5): 0.012}


def _found(records: escd.Records) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]], float]:
    """The parts of the scan's events and of the monitor's incidents, and its delay."""
    detection = escd.detect(records, CHIP)
    delay = detection.alarms[0].record - HEALTHY if detection.alarms else np.inf
    incidents = sorted(tuple(each.qubits) for each in detection.incidents)
    return sorted(each.qubits for each in escd.scan(records).events), incidents, delay


def _naming(kind: str, distance: int, p: float, uneven: bool) -> Row:
    right, two, leaks, steady, delays = np.zeros((2, 3), int), np.zeros(2, int), 0, 0, []
    faulty = FAULTY * (3 if p > 0.01 else 1)
    for seed in range(RUNS):
        code = Memory(kind, distance, p, uneven=uneven, seed=seed)
        healthy = code.shots(HEALTHY)
        for number, fault in enumerate(KINDS):
            part = code.any(fault)
            *found, delay = _found(code.records(healthy, code.shots(faulty, (fault, part, SIZE))))
            right[:, number] += [each == [part] for each in found]
            delays.append(delay)
        both = [(*fault, SIZE) for fault in code.far_apart()]
        found = _found(code.records(healthy, code.shots(faulty, *both)))[:2]
        two += [each == sorted(part for _, part, _ in both) for each in found]
        found = _found(code.records(healthy, code.leaking(FAULTY, code.any("data"), 0.2)))[:2]
        # A repetition code has no more qubits than this in all.
        leaks += any(len(qubits) >= 2 * distance - 1 for each in found for qubits in each)
        calm = code.records(healthy, code.shots(FAULTY))
        scan = escd.scan(calm)
        steady += bool(scan.changed or scan.bursts or escd.detect(calm, CHIP).alarms)
    name = f"{kind.partition('_')[0]} code, distance {distance}{', uneven' * uneven}"
    medians = ", ".join(f"{each:,.0f}" for each in np.median(np.reshape(delays, (-1, 3)), axis=0))
    return (
        f"{name}, rates of {healthy.mean():.0%}: a data qubit, a readout, a gate; two faults",
        f"of {RUNS}, the scan names {right[0]}; {two[0]}, and the monitor {right[1]}; {two[1]}, "
        f"after {medians} shots",
        f"{leaks} leaks were taken for the chip, and {steady} steady runs gave anything",
    )


def _delay() -> Row:
    code, delays = Memory(), []
    for fault, part in ((kind, each) for kind in KINDS for each in code.parts[kind]):
        records = code.records(code.shots(HEALTHY), code.shots(20_000, (fault, part, SIZE)))
        alarms = escd.detect(records, CHIP).alarms
        delays.append(alarms[0].record - HEALTHY if alarms else np.inf)
    median, slow = np.quantile(delays, [0.5, 0.9], method="higher")
    work = f"delay at distance 5, over all {len(delays)} parts: the median; the slowest tenth"
    return work, f"{median:,.0f}; {slow:,.0f} shots", ""


def _bursts() -> Row:
    listed, single, brief = 0, 0, 0
    for seed in range(2 * RUNS):
        code = Memory(seed=seed)
        before, after = code.shots(HEALTHY), code.shots(FAULTY)
        # Nine times the errors give seven times the events.
        records = code.records(before, code.shots(20, scale=9), after)
        scan, incidents = escd.scan(records), escd.detect(records, CHIP).incidents
        listed += not scan.changed and [(b.start, b.stop) for b in scan.bursts] == [
            (50_000, 50_020)
        ]
        brief += [(each.scope, each.firing) for each in incidents] == [("chip", False)]
        bursts = escd.scan(code.records(before, code.shots(1, scale=20), after)).bursts
        single += [(b.start, b.stop) for b in bursts] == [(50_000, 50_001)]
    return (
        "bursts at distance 5: 20 shots with 7 times the events; one shot with 11 times",
        f"of {2 * RUNS}, the scan lists exactly {listed}; {single}",
        f"the monitor has one brief incident of the chip for {brief} of the first",
    )


def _served(circuit: stim.Circuit, shots: int) -> float:
    """In millions of bits for each second of the verifier's processor time, once it has begun."""
    sampler, draw, draws = circuit.compile_detector_sampler(seed=0), 5000, 21
    with services.running() as (lab, verifier, api), tempfile.TemporaryDirectory() as spool:
        place = {"lab": lab.address, "spool": spool, "shots_per_setting": shots}
        with escd.Recorder("code", code=circuit, **place) as recorder:
            for number in range(draws):
                recorder.append(recorder.draw(draw // shots), sampler.sample(draw))
                if not number:
                    api.register("code", "code", None, preset="chip", start=0)
                    services.wait_for_cursor(api, "code", draw)
                    began = services.cpu_seconds(verifier)
        services.wait_for_cursor(api, "code", draws * draw)
        seconds = services.cpu_seconds(verifier) - began
    return (draws - 1) * draw * circuit.num_detectors / seconds / 1e6


def _speed() -> list[Row]:
    circuit, shots = Memory(distance=25, rounds=25).circuit, 200_000
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder, "events.b8"), time.process_time()
        escd.read_records(circuit.compile_detector_sampler().sample(1), code=circuit)
        seconds = time.process_time() - began
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        circuit.compile_detector_sampler(seed=0).sample_write(shots, filepath=path, format="b8")

        def detect() -> None:
            with RecordFile(path, Options(code=circuit)) as file:
                escd.detect(file, CHIP)

        pace = shots * circuit.num_detectors / best_of(3, detect) / 1e6
    served = "; ".join(f"{_served(circuit, each):.0f}" for each in (1, 500))
    return [
        ("reading a circuit of distance 25 and 25 rounds", f"{seconds:.0f} s, {memory:.0f} MB", ""),
        (f"the preset on {shots:,} of its shots, as b8", f"{pace:.0f} million bits/s", ""),
        ("a verifier, with 1 shot a setting; with 500", f"{served} million bits/s", ""),
    ]


def rows() -> list[Row]:
    found = [*_speed(), _delay(), _bursts()]
    for kind, distance in CODES:
        high = NEAR_15_PERCENT.get((kind, distance), 0.011)
        for p, uneven in ((0.002, False), (0.002, True), (high, False)):
            found.append(_naming(kind, distance, p, uneven))
    return found
