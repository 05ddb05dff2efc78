"""A scan from its tests to its findings."""

import math
from collections import defaultdict

import numpy as np

from escd_core.scan import levels, locating, sensitivity, spectrum, windows
from escd_core.scan.clock import Clock
from escd_core.scan.events import events_of
from escd_core.scan.findings import SMALLEST_P, Findings, Oscillation, Segment
from escd_core.scan.locating import Step
from escd_core.scan.pairs import pairs_for
from escd_core.scan.series import Series, Table
from escd_shared.text import listed_names


def scan(table: Table, risk: float, tolerance: float) -> Findings:
    saved, cells, needed = table.saved, table.cells, -math.log(risk)
    pairs, best = pairs_for(len(cells)), 0.0
    halves = np.flatnonzero(pairs.stop - pairs.start == len(cells))
    middle = halves[np.argsort(np.abs(cells.edges[pairs.split[halves]] - saved.rounds / 2))[:1]]
    steps: list[Step] = []
    frequencies: dict[Series, list[float]] = {}
    smallest = dict.fromkeys(table.series, math.inf)
    for series in table.series:
        running, wave = cells.running(series.form.rows), None
        if len(running) == 1:
            found, wave, strength = spectrum.peaks(series, np.diff(running[0], axis=0), needed)
            best = max(best, strength)
            frequencies |= {series: found} if found else {}
        brackets, best = windows.brackets(series, running, wave, pairs, needed, best)
        steps += locating.steps_of(brackets, running) if brackets else []
        for split, cost in zip(pairs.split[middle], pairs.cost[middle], strict=True):
            shots = running[0, :, 0]
            if saved.layout.circuits and shots[split] == shots[-1]:
                # A circuit with fewer shots than those beside it has its own middle.
                split, cost = np.searchsorted(shots, shots[-1] / 2), pairs.cost.max()
            smallest[series] = sensitivity.smallest_step(series, running, split, needed + cost)
    clock = Clock(saved.times)
    events, changed = events_of(table, locating.together(steps), clock)
    oscillations = _oscillations(table, frequencies, clock)
    watched = sensitivity.smallest_steps(table, smallest)
    unwatched = sensitivity.unwatched(table.observables, watched)
    usual = levels.usual(list(changed.values()), saved.rounds, tolerance, risk)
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
        [(saved.record(start), saved.record(stop)) for start, stop in usual],
        watched,
        unwatched,
        saved.record(0),
        saved.record(saved.rounds),
        risk,
        tolerance,
        [warning.format(listed_names(unwatched))] if unwatched else [],
    )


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
