"""A scan from its tests to its findings."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from escd_core.scan import levels, locating, sensitivity, spectrum
from escd_core.scan.clock import Clock
from escd_core.scan.events import events_of
from escd_core.scan.findings import SMALLEST_P, Burst, Findings, Oscillation, Segment
from escd_core.scan.locating import Step
from escd_core.scan.pairs import pairs_for
from escd_core.scan.series import Series, Table
from escd_core.scan.testing import tested
from escd_shared.arrays import Floats
from escd_shared.text import listed_names

_WIDEST = 512

_BLOCKS_LOSE = 1.5
"""Of their shots' worth, by counting only whether they exceed a quantile."""


def scan(table: Table, risk: float, tolerance: float, bursts: Sequence[Burst] = ()) -> Findings:
    saved, cells, needed = table.saved, table.cells, -math.log(risk)
    results = tested(table, needed)
    steps: list[Step] = []
    smallest, excess = {}, dict[int, float]()
    for series, (brackets, _, _, blocks) in results.items():
        running = worth = cells.running(series.form.rows)
        if blocks:
            excess |= {o: max(blocks.excess, excess.get(o, 1)) for o in series.owners}
            # So that no burst looks like the end of a level.
            running, worth = (
                running / each
                for each in (max(blocks.excess, blocks.memory), blocks.excess * _BLOCKS_LOSE)
            )
        steps += locating.steps_of(brackets, running) if brackets else []
        smallest[series] = _smallest_step(table, series, worth, needed)
    clock = Clock(saved.times)
    events, changed = events_of(table, locating.together(steps), clock, excess)
    frequencies = {
        each: own.peaks.frequencies for each, own in results.items() if own.peaks.frequencies
    }
    oscillations = _oscillations(table, frequencies, clock)
    watched = sensitivity.smallest_steps(table, smallest)
    unwatched = sensitivity.unwatched(table.observables, watched)
    by_name = {table.observables[owner].name: own for owner, own in changed.items()}
    best = max((each.evidence for each in results.values()), default=0)
    warning = "too few shots measured {}, or too few have a known order, to find a change"
    return Findings(
        bool(events or oscillations),
        max(math.exp(-best), SMALLEST_P),
        [change for event in events for change in event.changes],
        events,
        oscillations,
        [
            Segment(table.observables[owner].name, saved.record(start), saved.record(stop), *level)
            for owner, (edges, values, errors) in sorted(changed.items())
            for start, stop, *level in zip(
                edges[:-1], edges[1:], values.tolist(), errors.tolist(), strict=True
            )
        ],
        levels.listed(by_name, saved.rounds, tolerance, risk, saved.record),
        watched,
        unwatched,
        saved.record(0),
        saved.record(saved.rounds),
        risk,
        tolerance,
        [warning.format(listed_names(unwatched))] if unwatched else [],
        [table.observables[owner].name for owner in sorted(excess)],
        list(bursts),
    )


def _smallest_step(table: Table, series: Series, running: Floats, needed: float) -> float:
    """Half way through the run."""
    pairs, shots = pairs_for(len(table.cells)), running[0, :, 0]
    # The widest pairs come last.
    halves = np.arange(len(pairs.cost))[-_WIDEST:]
    if not len(halves := halves[pairs.stop[halves] - pairs.start[halves] == len(table.cells)]):
        return math.inf
    middle = halves[
        np.abs(table.cells.edges[pairs.split[halves]] - table.saved.rounds / 2).argmin()
    ]
    split, cost = int(pairs.split[middle]), pairs.cost[middle]
    if table.saved.layout.circuits and shots[split] == shots[-1]:
        # A circuit with fewer shots than those beside it has its own middle.
        split, cost = int(np.searchsorted(shots, shots[-1] / 2)), pairs.cost.max()
    return sensitivity.smallest_step(series, running, split, needed + cost)


def _oscillations(
    table: Table, frequencies: dict[Series, list[float]], clock: Clock
) -> list[Oscillation]:
    if not frequencies:
        return []
    saved, found = table.saved, defaultdict[int, list[float]](list)
    finer = table.counted(table.rows_behind(list(frequencies)), 0, saved.rounds, saved.rounds)
    for series, seen in frequencies.items():
        moments = finer.moments(series.form.rows)[0]
        for frequency in (spectrum.unaliased(each, len(table.cells), moments) for each in seen):
            for owner in series.owners:
                if all(abs(frequency - other) > 1 for other in found[owner]):
                    found[owner].append(frequency)
    oscillations = []
    for owner, own in sorted(found.items()):
        each, form = table.observables[owner], table.shown[owner]
        for frequency in own:
            period = saved.rounds * saved.shape.shots_per_setting / frequency
            swing = spectrum.swing(finer.moments(form.rows), form.scales, frequency)
            seconds = clock.seconds(period)
            oscillations.append(
                Oscillation(each.name, period, swing, each.place, each.is_detector, seconds)
            )
    return oscillations
