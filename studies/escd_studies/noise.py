"""Leakage, poor resets and phases that differ from round to round: what stays quiet, and what is
still found."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from escd import Records, detect, estimate, scan
from escd_shared.arrays import Floats
from escd_studies.cell import Seed
from escd_studies.real_noise import NOISES, bell_pair, independent
from escd_studies.tables import Case, rows_of

_ERROR, _RUNS = 0.01, 40
_HEALTHY, _SCANNED = 100_000, 65_536
_BURSTS = (8, 30, 0.5), (40, 20, 0.3), (156, 10, 0.3), (156, 100, 0.04)
_CHIP = {"preset": "chip"}
_BELL = {"name": "bell", "stabilizers": ["XX", "ZZ"]}


class Watched(NamedTuple):
    noise: str
    alarms_in_3_million_shots: float
    chips_of_4_that_alarmed: float
    delay_to_3_percent: float
    to_5_percent: float
    to_50_percent: float


class Scanned(NamedTuple):
    noise: str
    steady_flagged: float
    counted_blocks: float
    half_a_point_found: float
    one_point_found: float


class Burst(NamedTuple):
    qubits: int
    shots: int
    error: float
    fired: float
    scan_found: float


class Phase(NamedTuple):
    case: str
    result: float


def _errors(qubits: int, *phases: tuple[float, int]) -> Floats:
    rates, lengths = zip(*phases, strict=True)
    return np.repeat(rates, lengths)[:, None].repeat(qubits, axis=1)


def _generators(seed: int, runs: int) -> list[np.random.Generator]:
    return [Seed(seed, run).generator(0) for run in range(runs)]


def _delay(records: Records, change: int) -> float:
    alarms = (each.record + 1 - change for each in detect(records, _CHIP).alarms)
    return min((each for each in alarms if each > 0), default=np.inf)


def watched(noise: str, seed: int, runs: int) -> Watched:
    def read(rng: np.random.Generator, qubits: int, *phases: tuple[float, int]) -> Records:
        return Records.from_shots(NOISES[noise](rng, _errors(qubits, *phases)))

    def alarms(qubits: int, shots: int, count: int) -> list[int]:
        steady = (read(rng, qubits, (_ERROR, shots)) for rng in _generators(seed, count))
        return [len(detect(each, _CHIP).alarms) for each in steady]

    def median_delay(error: float) -> float:
        phases = (_ERROR, _HEALTHY), (error, _HEALTHY)
        changed = (read(rng, 1, *phases) for rng in _generators(seed, 5 * runs))
        return float(np.median([_delay(each, _HEALTHY) for each in changed]))

    return Watched(
        noise,
        float(np.mean(alarms(1, 3_000_000, -(-runs // 4)))),
        float(np.mean(np.array(alarms(4, 2 * _HEALTHY, runs)) > 0)),
        *map(median_delay, (0.03, 0.05, 0.5)),
    )


def scanned(noise: str, seed: int, runs: int) -> Scanned:
    outcomes = []
    for rng in _generators(seed, runs):
        steady, *changed = (
            scan(Records.from_shots(NOISES[noise](rng, _errors(1, *_halves(rise)))))
            for rise in (0, 0.005, 0.01)
        )
        outcomes.append([steady.changed, bool(steady.in_blocks), *(s.changed for s in changed)])
    return Scanned(noise, *np.mean(outcomes, axis=0).tolist())


def _halves(rise: float) -> Sequence[tuple[float, int]]:
    return (_ERROR, _SCANNED // 2), (_ERROR + rise, _SCANNED // 2)


def burst(qubits: int, shots: int, error: float, seed: int, runs: int) -> Burst:
    """Every other qubit should read 1."""
    outcomes = []
    for rng in _generators(seed, runs):
        start = int(rng.integers(20_000, 21_000))
        errors = _errors(qubits, (_ERROR, start), (error, shots), (_ERROR, 2000))
        bits = independent(rng, errors) ^ (np.arange(qubits, dtype=np.uint8) & 1)
        records = Records.from_shots(bits)
        outcomes.append([_delay(records, start) < shots + 128, scan(records).changed])
    return Burst(qubits, shots, error, *np.mean(outcomes, axis=0).tolist())


def _pair(rng: np.random.Generator, shots: int, *phases: tuple[float, int]) -> Records:
    return bell_pair(rng, _errors(1, *phases)[:, 0], shots)


def _is_met(rng: np.random.Generator) -> float:
    return estimate(_pair(rng, 1000, (0.89, 60)), [_BELL | {"min": 0.9}])[0].verdict == "met"


def _recoveries(rng: np.random.Generator) -> float:
    alarms = detect(_pair(rng, 100, (0.85, 20_000)), {"observables": [_BELL | {"min": 0.9}]}).alarms
    return sum(not each.firing for each in alarms)


def _alarms(monitor: Any, shots: int, rounds: int, rng: np.random.Generator) -> float:
    return bool(detect(_pair(rng, shots, (0.85, rounds)), monitor).alarms)


def _rounds_to_alarm(rng: np.random.Generator) -> float:
    return _delay(_pair(rng, 100, (0.85, 5000), (0.6, 20_000)), 500_000) / 100


def _is_flagged(shots: int, rounds: int, later: float, rng: np.random.Generator) -> float:
    return scan(_pair(rng, shots, (0.85, rounds // 2), (later, rounds // 2))).changed


_LEARNED = {"observables": [_BELL | {"factor": 1.5}], "baseline": "auto"}
PHASES: dict[str, Callable[[np.random.Generator], float]] = {
    "0.89 in 60 rounds of 1,000 shots: `met` for min 0.9": _is_met,
    "0.85 in 20,000 rounds of 100: recoveries from min 0.9": _recoveries,
    "the same: a learned range alarms": partial(_alarms, _LEARNED, 100, 20_000),
    "the same: the preset alarms": partial(_alarms, _CHIP, 100, 20_000),
    "0.85 in 2,000 rounds of 1,000: the preset alarms": partial(_alarms, _CHIP, 1000, 2000),
    "0.85 to 0.6 after 5,000 rounds of 100: the preset's delay": _rounds_to_alarm,
    "0.85 in 60 rounds of 1,000: the scan flags it": partial(_is_flagged, 1000, 60, 0.85),
    "0.85 in 2,000 rounds of 100: the scan flags it": partial(_is_flagged, 100, 2000, 0.85),
    "0.85 to 0.6 half way: the scan finds it": partial(_is_flagged, 100, 2000, 0.6),
}


def phase(case: str, seed: int, runs: int) -> Phase:
    return Phase(case, float(np.mean([PHASES[case](rng) for rng in _generators(seed, runs)])))


def tables(seed: int, runs: int | None, report: Callable[[float], None]) -> dict[str, list[Any]]:
    cases: list[Case] = [
        *(("watched", partial(watched, noise)) for noise in NOISES),
        *(("scanned", partial(scanned, noise)) for noise in NOISES),
        *(("bursts", partial(burst, *each)) for each in _BURSTS),
        *(("phases", partial(phase, case)) for case in PHASES),
    ]
    return rows_of(cases, seed, runs or _RUNS, report)
