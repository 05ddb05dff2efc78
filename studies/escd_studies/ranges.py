"""Ranges that are learned while watching: delays beside FOCuS, false alarms, and recoveries."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Raised, Resolved
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.planning.plan import PlanSpec, make_plan
from escd_shared.arrays import Bytes, Floats
from escd_shared.records import Records, Shape
from escd_shared.validation import validated
from escd_studies.cell import Cell, Panel, Run, Seed, Timing
from escd_studies.dense_states import WhiteNoise, ghz
from escd_studies.targets import ghz_fidelity

Rates = Callable[[np.random.Generator], Floats]
"""Draws each round's chance of reading 1."""

_PAULI = {"pauli": "Z0", "tolerance": 0.1, "factor": 1.5}
_STEPS = (0.005, 0.02, 50_000), (0.01, 0.03, 100_000), (0.01, 0.03, 10_000), (0.5, 0.7, 1_000)
_FLOOR, _TOP = 0.04, 0.06
"""The widest band that the factor allows."""

_FOCUS_RUNS = 100


def ranges() -> Iterator[Cell]:
    panel = Panel("Delay", "rate before → after, shots before")
    for before, after, shots in _STEPS:
        timing = Timing(1e-9, shots + 1, 300_000)
        rates = np.repeat([before, after], [shots, timing.cap])
        case = f"{100 * before:g}→{after:.0%}, {shots:,}"
        yield _cell(panel, case, timing, partial(_fixed, rates), 1)
        # It is no dependency of escd.
        if find_spec("changepoint_online"):
            trial = partial(_by_focus, partial(_fixed, rates), timing)
            yield Cell(panel, case, "FOCuS", timing, trial, _FOCUS_RUNS, most_runs=_FOCUS_RUNS)
    panel = Panel(
        "Within the band, α = 1e-3",
        "shots a setting",
        "rounds to a false alarm",
        line=(1000, "1/α"),
    )
    for shots, rounds in ((1, 100_000), (1000, 3000)):
        timing = Timing(1e-3, 1, rounds)
        step = partial(_fixed, np.repeat([_FLOOR, _TOP], [rounds // 3, rounds - rounds // 3]))
        for case, band in (("step", step), ("wander", partial(_wander, rounds))):
            yield _cell(panel, f"{case}, {shots:,}", timing, band, shots)
    panel = Panel("Recovery", "0.85 → 0.95, min 0.9")
    for qubits in (3, 5):
        timing, fidelity = Timing(1e-9, 1, 30_000), ghz_fidelity(qubits, 0.9)
        asked = {"observables": [fidelity], "violation": 0.05, "shots_per_setting": 100}
        planned = make_plan(validated(PlanSpec, asked | {"ensemble": "local"})).recovery_rounds
        trial = partial(_recovery, qubits, timing)
        yield Cell(panel, f"GHZ-{qubits}", "auto", timing, trial, 100, planned)


def _cell(panel: Panel, case: str, timing: Timing, rates: Rates, shots: int) -> Cell:
    spec = {"observables": [_PAULI], "baseline": "auto", "alpha": timing.alpha, "on_alarm": "stop"}
    facts = StreamFacts(random_settings=False)
    monitor = Monitor(validated(MonitorSpec, spec), Shape(1, "local", shots), facts)
    return Cell(panel, case, "auto", timing, partial(_watched, monitor, rates, timing), 400)


def _fixed(rates: Floats, _rng: np.random.Generator) -> Floats:
    return rates


def _wander(rounds: int, rng: np.random.Generator) -> Floats:
    """Twenty stretches, each on one edge of the band."""
    return np.repeat(rng.choice([_FLOOR, _TOP], 20), rounds // 20)


def _bits(rates: Rates, shots: int, seed: Seed) -> Bytes:
    chances = np.repeat(rates(seed.generator(0)), shots)
    return (seed.generator(1).random(len(chances)) < chances).astype(np.uint8)


def _watched(monitor: Monitor, rates: Rates, timing: Timing, seed: Seed) -> Run:
    shots = monitor.shape.shots_per_setting
    bits = _bits(rates, shots, seed)[:, None]
    monitor.begin(0)
    monitor.feed(Snapshots(Records(monitor.shape, np.full_like(bits[::shots], 2), bits)), 0)
    return Run.ending(monitor.cursor // shots, monitor.on_alarm.stopped, timing)


def _by_focus(rates: Rates, timing: Timing, seed: Seed) -> Run:
    """The likelihood ratio of the best change so far, with both rates unknown, against 1/α."""
    from changepoint_online import Bernoulli, Focus

    detector, threshold, bits = Focus(Bernoulli()), -math.log(timing.alpha), _bits(rates, 1, seed)
    for seen, bit in enumerate(bits.tolist(), 1):
        detector.update(bit)
        if detector.statistic() >= threshold:
            return Run.ending(seen, True, timing)
    return Run.ending(len(bits), False, timing)


def _recovery(qubits: int, timing: Timing, seed: Seed) -> Run:
    """The repair comes some time after the alarm."""
    spec = {"observables": [ghz_fidelity(qubits, 0.9)], "on_alarm": "track", "alpha": timing.alpha}
    monitor = Monitor(validated(MonitorSpec, spec), Shape(qubits, "local", 100))
    rng = seed.generator(0)
    for fidelity, wanted in ((0.85, Raised), (0.95, Resolved)):
        state = WhiteNoise.at_fidelity(ghz(qubits).astype(complex), fidelity, 100)
        began, found = monitor.cursor, list[int]()
        while not found and monitor.cursor - began < 100 * timing.cap:
            events = monitor.feed(Snapshots(state.measure(rng, 500)), monitor.cursor)
            found = [event.record + 1 for event in events if isinstance(event, wanted)]
    return Run.ending(([*found, monitor.cursor][0] - began) // 100, bool(found), timing)
