"""From steps at one time to an event, with its place and each observable's change."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from escd_core.observables.observable import Observable
from escd_core.observables.operators import Term
from escd_core.scan import levels, locating, windows
from escd_core.scan.blame import fewest_qubits, qubits_of
from escd_core.scan.bounded import Bounded
from escd_core.scan.clock import Clock
from escd_core.scan.code_faults import faults_of
from escd_core.scan.everything import MEANS, QUBITS
from escd_core.scan.findings import Change, Event
from escd_core.scan.locating import Moment, Step
from escd_core.scan.series import Table
from escd_shared.arrays import Floats


def events_of(
    table: Table, moments: Sequence[Moment], clock: Clock, excess: Mapping[int, float]
) -> tuple[list[Event], dict[int, levels.Levels]]:
    """And the levels of each observable that changed. So many of its shots are worth one."""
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
        found = levels.levels(form, of_terms, table.cells, own)
        changed[owner] = found._replace(errors=found.errors * excess.get(owner, 1) ** 0.5)
    if (in_code := table.observables[0].in_code) is None:
        listed = enumerate(sorted(proved.items()))
        return [_event(table, n, at, own, changed, clock) for n, (at, own) in listed], changed
    code, events = in_code[0], []
    for number, (fault, rounds) in enumerate(faults_of(table, code, proved)):
        # A stabilizer shows a part's change best, and the mean that of the whole chip.
        by_row = {step.bracket.series.owners[0]: step for step in rounds}
        changes = [
            _change(table, number, rounds[by_row[row]], by_row[row].bracket, row, changed, clock)
            for row in sorted(by_row, key=lambda row: (row == code.rows) != fault.is_wide)
        ]
        columns = sorted(column for row in fault.rows for column in code.columns[row].tolist())
        strength = max(float(step.gains.max()) for step in rounds)
        record, qubits = changes[0].record, fault.qubits(code)
        events.append(Event(record, qubits, tuple(changes), strength, tuple(columns), fault))
    return events, changed


def _event(
    table: Table,
    number: int,
    at: int,
    steps: Sequence[Step],
    changed: dict[int, levels.Levels],
    clock: Clock,
) -> Event:
    """Each observable has its narrowest bracket."""
    saved, own = table.saved, {step: qubits_of(table, step.bracket.series) for step in steps}
    ranked = sorted(steps, key=lambda s: (len(own[s]), -s.gains.max()))
    qubits = fewest_qubits(table, own)
    brackets: dict[int, windows.Bracket] = {}
    for step in [*ranked, *sorted(steps, key=lambda s: -len(s.gains))]:
        brackets |= dict.fromkeys(step.bracket.series.owners, step.bracket)
    changes = [
        _change(table, number, at, b, owner, changed, clock) for owner, b in brackets.items()
    ]
    owners = [table.observables[owner] for owner in brackets]
    if wide := _mean_beyond_its_qubits(dict(zip(owners, changes, strict=True))):
        qubits.update(wide.operator.qubits)
        changes.insert(0, changes.pop(owners.index(wide)))
    strength = max(float(step.gains.max()) for step in steps)
    columns, device = tuple(sorted(qubits)), saved.layout.physical_qubits
    named = tuple(sorted({device[column] for column in columns})) if device else columns
    return Event(saved.record(at), named, tuple(changes), strength, columns)


def _change(
    table: Table,
    number: int,
    at: int,
    bracket: windows.Bracket,
    owner: int,
    changed: dict[int, levels.Levels],
    clock: Clock,
) -> Change:
    saved, observable = table.saved, table.observables[owner]
    edges, values, errors = changed[owner]
    start, stop = table.cells.edges[[bracket.start, bracket.stop]].tolist()
    after, shots = int(np.searchsorted(edges, at)), saved.shape.shots_per_setting
    earliest_at, latest_at = clock.around(start * shots, stop * shots)
    return Change(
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
