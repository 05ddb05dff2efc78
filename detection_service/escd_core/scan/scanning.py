"""A scan from its tests to its findings."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from escd_core.observables.observable import Observable
from escd_core.observables.operators import Term
from escd_core.scan import levels, locating, spectrum, windows
from escd_core.scan.bounded import Bounded
from escd_core.scan.clock import Clock
from escd_core.scan.everything import MEANS, PAIRS, QUBITS
from escd_core.scan.findings import Change, Event, Findings, Oscillation, Segment
from escd_core.scan.locating import Moment, Step
from escd_core.scan.pairs import pairs_for
from escd_core.scan.series import Series, Table
from escd_shared.arrays import Floats
from escd_shared.errors import listed_names

_SMALLEST_P = 1e-300
_MOST_MISSING = 0.01
"""Of a sum's coefficients, if its terms are all that is scanned."""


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
            smallest[series] = windows.smallest_step(series, running, split, needed + cost)
    clock = Clock(saved.times)
    events, changed = _events(table, locating.together(steps), clock)
    oscillations = _oscillations(table, frequencies, clock)
    watched = _smallest_steps(table, smallest)
    unwatched = _unwatched(table.observables, watched)
    usual = levels.usual(list(changed.values()), saved.rounds, tolerance, risk)
    warning = "too little was measured, in a known order, to find a change of {}"
    return Findings(
        bool(events or oscillations),
        max(math.exp(-best), _SMALLEST_P),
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
        [warning.format(listed_names(unwatched))] * bool(unwatched),
    )


def _events(
    table: Table, moments: Sequence[Moment], clock: Clock
) -> tuple[list[Event], dict[int, levels.Levels]]:
    """And the levels of each observable that changed."""
    cuts: dict[int, dict[int, dict[int, Floats]]] = defaultdict(dict)
    proved: dict[int, list[Step]] = defaultdict(list)
    for moment in moments:
        at, before = locating.refined(moment, table)
        for series, step in moment.steps.items():
            for owner in series.owners:
                cuts[owner][at] = before
            if step.bracket.proved:
                proved[at].append(step)
    changed = {}
    for owner, own in cuts.items():
        form = table.shown[owner]
        of_terms = not isinstance(table.rows[form.rows[0]], Bounded)
        changed[owner] = levels.levels(form, of_terms, table.cells, own)
    ordered = enumerate(sorted(proved))
    return [
        _event(table, number, at, proved[at], changed, clock) for number, at in ordered
    ], changed


def _event(
    table: Table,
    number: int,
    at: int,
    steps: Sequence[Step],
    changed: dict[int, levels.Levels],
    clock: Clock,
) -> Event:
    """A qubit accounts for its pairs. Each observable has its narrowest bracket."""
    saved, own = table.saved, {step: _qubits(table, step.bracket.series) for step in steps}
    ranked = sorted(steps, key=lambda s: (len(own[s]), -s.gains.max()))
    qubits: set[int] = set()
    for size in sorted(set(map(len, own.values()))):
        qubits.update(*[each for each in own.values() if len(each) == size and not each & qubits])
    brackets: dict[int, windows.Bracket] = {}
    for step in [*ranked, *sorted(steps, key=lambda s: -len(s.gains))]:
        brackets |= dict.fromkeys(step.bracket.series.owners, step.bracket)
    changes = []
    for owner, bracket in brackets.items():
        observable, (edges, values, errors) = table.observables[owner], changed[owner]
        start, stop = table.cells.edges[[bracket.start, bracket.stop]].tolist()
        after, shots = int(np.searchsorted(edges, at)), saved.shape.shots_per_setting
        earliest_at, latest_at = clock.around(start * shots, stop * shots)
        changes.append(
            Change(
                observable.name,
                saved.record(start),
                saved.record(at),
                saved.record(stop),
                float(values[after - 1]),
                float(values[after]),
                float(errors[after - 1]),
                float(errors[after]),
                number,
                observable.place,
                observable.is_detector,
                earliest_at,
                clock.at(at * shots),
                latest_at,
            )
        )
    owners = [table.observables[owner] for owner in brackets]
    if wide := _mean_beyond_its_qubits(dict(zip(owners, changes, strict=True))):
        qubits.update(wide.operator.qubits)
        changes.insert(0, changes.pop(owners.index(wide)))
    strength = max(float(step.gains.max()) for step in steps)
    return Event(saved.record(at), tuple(sorted(qubits)), tuple(changes), strength)


def _mean_beyond_its_qubits(changes: dict[Observable, Change]) -> Observable | None:
    """A default mean, if the qubits that are seen to change explain less than half of its move."""
    moves = {each: change.after - change.before for each, change in changes.items()}
    of_terms = {
        term: move for each, move in moves.items() if each.field == QUBITS for term in _terms(each)
    }
    for mean in (each for each in moves if each.field == MEANS):
        explained = sum(size * of_terms.get(term, 0) for term, size in _terms(mean).items())
        if explained * moves[mean] < moves[mean] ** 2 / 2:
            return mean
    return None


def _terms(observable: Observable) -> dict[Term, float]:
    return observable.pauli_sum.terms if observable.pauli_sum else {}


def _qubits(table: Table, series: Series) -> set[int]:
    row = table.rows[series.form.rows[0]]
    if isinstance(row, Bounded) or len(series.form.rows) > 1:
        return set(table.observables[series.owners[0]].operator.qubits)
    return {factor // 3 for factor in row}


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


def _smallest_steps(table: Table, smallest: dict[Series, float]) -> dict[str, float]:
    """Of those that could show one. If a sum moves by its terms' steps together, one term does."""
    best, of_terms = np.full(len(table.observables), np.inf), np.ones(len(table.rows))
    for series, step in smallest.items():
        if series.is_exact:
            of_terms[series.form.rows] = min(step / 2, 1)
        else:
            best[series.owners] = np.minimum(best[series.owners], step)
    found = {}
    for each, form, step in zip(table.observables, table.shown, best.tolist(), strict=True):
        sizes, own = np.abs(form.scales), of_terms[form.rows]
        if (own < 1).any() and sizes @ ~table.measured[form.rows] <= _MOST_MISSING * sizes.sum():
            step = min(step, float(sizes @ own))
        if step < math.inf:
            found[each.name] = step
    return found


def _unwatched(observables: Sequence[Observable], watched: dict[str, float]) -> list[str]:
    """Of `each`, and by default, only whole qubits and edges count: a run may use one basis."""
    wanted = [each for each in observables if each.field not in (PAIRS, MEANS)]
    seen = {(each.field, each.operator.qubits) for each in wanted if each.name in watched}
    return [each.name for each in wanted if (each.field, each.operator.qubits) not in seen]
