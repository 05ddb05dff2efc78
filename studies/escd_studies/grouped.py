"""Energies that are measured group by group: their delays, and false alarms on the bound."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.grouping import groups_of
from escd_core.planning.plan import PlanSpec, make_plan
from escd_shared.arrays import Bytes, Floats
from escd_shared.records import Records, Shape
from escd_shared.validation import validated
from escd_studies.cell import Cell, Panel, Run, Seed, Timing
from escd_studies.hamiltonian import EnergyJump
from escd_studies.real_noise import independent

SHOTS, _SPINS, _HEALTHY, _BOUND = 200, 4, -4.3, -4.2
ISING = [[f"Z{q} Z{q + 1}", -1] for q in range(_SPINS - 1)] + [[f"X{q}", -1] for q in range(_SPINS)]
_AT_ONCE = 100


class Change(NamedTuple):
    """Of a product state, which is given by each qubit's values of X, Y and Z."""

    before: Floats
    after: Floats
    violation: float


def spins(energy: float) -> Floats:
    """All point one way between Z and X, so that the Ising chain has this energy."""
    bonds = _SPINS - 1
    x = (_SPINS - np.sqrt(_SPINS**2 + 4 * bonds * (bonds + energy))) / (2 * bonds)
    return np.tile([x, 0, np.sqrt(1 - x**2)], (_SPINS, 1))


def measured(rng: np.random.Generator, state: Floats, settings: Bytes, shots: int) -> Records:
    values = state[np.arange(len(state)), settings].repeat(shots, axis=0)
    shape = Shape(len(state), "local", shots)
    return Records(shape, settings, independent(rng, (1 - values) / 2), chosen=True)


def grouped(jump: EnergyJump) -> Iterator[Cell]:
    given, learned = {"terms": ISING, "max": _BOUND}, {"terms": ISING, "tolerance": 0.1}
    panel, timing = Panel("Ising chain in two groups", "violation"), Timing(1e-9, 2001, 20_000)
    for violation in (0.15, 0.05):
        change = Change(spins(_HEALTHY), spins(_BOUND + violation), violation)
        yield _cell(panel, f"{violation:g}", "given", given, change, timing)
        yield _cell(panel, f"{violation:g}", "learned", learned, change, timing)
        yield _gaussian(panel, change, timing)
    panel = Panel("On the bound, α = 1e-3", "", "rounds to a false alarm", line=(1000, "1/α"))
    change = Change(spins(_BOUND), spins(_BOUND), 0)
    yield _cell(panel, "Ising chain", "given", given, change, Timing(1e-3, 1, 20_000))
    before, after = (
        np.array([[0, 0, 1 - 2 * int(bit)] for bit in reversed(state.bits)], float)
        for state in (jump.healthy, jump.changed)
    )
    panel, timing = Panel("Energies in groups", "shots a round"), Timing(1e-9, 1001, 20_000)
    for shots in (1, SHOTS):
        change = Change(before, after, jump.violation)
        yield _cell(
            panel, f"{jump.label}, {shots}", "given", jump.observable, change, timing, shots
        )


def _cell(
    panel: Panel,
    case: str,
    method: str,
    observable: dict[str, Any],
    change: Change,
    timing: Timing,
    shots: int = SHOTS,
) -> Cell:
    asked = {"observables": [observable], "alpha": timing.alpha, "baseline": "auto"}
    spec = validated(MonitorSpec, asked | {"on_alarm": "stop"})
    shape = Shape(len(change.before), "local", shots)
    monitor, planned = Monitor(spec, shape, StreamFacts(random_settings=False)), None
    if change.violation:
        asked |= {"violation": change.violation, "shots_per_setting": shots, "grouped": True}
        asked |= {"healthy_value": _HEALTHY, "healthy_records": timing.change * shots}
        planned = make_plan(validated(PlanSpec, asked)).delay_rounds
    return Cell(panel, case, method, timing, partial(_run, monitor, change, timing), 100, planned)


def _run(monitor: Monitor, change: Change, timing: Timing, seed: Seed) -> Run:
    terms, shape, rng = monitor.observables[0].pauli_sum, monitor.shape, seed.generator(0)
    assert terms is not None
    groups = np.full((len((own := groups_of(terms)[0])), shape.qubits), 2, np.uint8)
    groups[:, sorted(terms.qubits)] = own
    turn = rng.integers(len(groups))
    monitor.begin(0)
    for first in range(0, timing.change - 1 + timing.cap, _AT_ONCE):
        state = change.before if first < timing.change - 1 else change.after
        settings = groups[(turn + first + np.arange(_AT_ONCE)) % len(groups)]
        records = measured(rng, state, settings, shape.shots_per_setting)
        monitor.feed(Snapshots(records), monitor.cursor)
        if monitor.on_alarm.stopped:
            break
    return Run.ending(monitor.cursor // shape.shots_per_setting, monitor.on_alarm.stopped, timing)


def _gaussian(panel: Panel, change: Change, timing: Timing) -> Cell:
    """2·Var·ln(1/α)/δ², which is no detector but a yardstick."""
    x, _, z = change.after[0]
    of_bonds = (_SPINS - 1) * (1 - z**4) + 2 * (_SPINS - 2) * (z**2 - z**4)
    variance = 2 * (of_bonds + _SPINS * (1 - x**2)) / SHOTS
    run = Run("alarm", round(-2 * variance * np.log(timing.alpha) / change.violation**2))
    return Cell(panel, f"{change.violation:g}", "Gaussian", timing, lambda _: run, 2, most_runs=2)
