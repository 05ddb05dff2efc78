"""A scan in a few lines."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from escd._results.scan_curves import Curve
from escd_core.observables.code_rates import LOGICALS, MEAN_RATE, STABILIZERS
from escd_core.reports import wording
from escd_core.scan.everything import MEANS, PAIRS, PARITIES, QUBITS
from escd_core.scan.findings import SMALLEST_P, Burst, Change, Event, Findings, Oscillation, When
from escd_shared.layout import Layout
from escd_shared.text import counted, listed_names

if TYPE_CHECKING:
    from escd._results.scan import Scan

_EVENTS, _OTHERS = 8, 3


def lines(found: "Scan") -> Iterator[str]:
    observables, of_values = found.curves.observables, found.curves.are_readings
    count = len(observables if found.changed else found.smallest_steps)
    scanned = f"{count:,} series" if of_values else counted(count, "observable")
    extent = f"{counted(found.stop - found.start, 'record')}, {scanned}"
    beyond = f" by more than {found.tolerance:g}" if found.tolerance else ""
    if not found.changed and not found.smallest_steps:
        yield f"Nothing could be tested in {counted(found.stop - found.start, 'record')}."
        return
    p = f"p < {found.p_value:g}" if found.p_value <= SMALLEST_P else f"p = {found.p_value:.2g}"
    if not found.changed:
        yield f"No {'lasting ' if found.bursts else ''}change{beyond} was found ({p}; {extent})."
        yield from _bursts(found.bursts)
        yield _sensitivity(found.smallest_steps, observables, found.layout)
        yield from _in_blocks(found)
        return
    doubt = ", or their parts are different circuits" if found.may_be_circuits else ""
    yield f"The {'values' if of_values else 'results'} changed{beyond}{doubt} ({p}; {extent})."
    shown = strongest(found.events)[:_EVENTS]
    for event in sorted(shown, key=lambda each: each.record):
        yield from _event(event, found)
    if rest := len(found.events) - len(shown):
        cure = "" if of_values else " A tolerance leaves out small ones."
        yield f"- And {counted(rest, 'fainter event')}.{cure}"
    yield from _oscillations(found.oscillations)
    yield from _bursts(found.bursts)
    yield from _in_blocks(found)
    if found.events:
        yield _usual(found)
        noise = "the scatter of shots or blocks" if found.in_blocks else "shot noise"
        sure = f"With {100 * (1 - found.risk):.12g}% confidence, every bracket holds a real change"
        yield (
            f"{sure}, or a slow wander. The rest are estimates, and the levels are medians."
            if of_values
            else f"{sure}. The rest are estimates, with {noise} as their errors."
        )


def strongest(events: Sequence[Event]) -> list[Event]:
    return sorted(events, key=lambda each: -each.strength)


def place(event: Event, found: "Scan") -> str | None:
    if event.fault and found.layout.code:
        return wording.fault_place(event.fault, found.layout.code)
    if not found.curves.are_readings:
        return wording.place(event.columns, found.layout, found.qubits)
    return wording.parts(event.qubits) if event.qubits else None


def _event(event: Event, found: "Scan") -> Iterator[str]:
    first, others = event.changes[0], len(event.changes) - 1
    more = f"; {counted(others, 'more observable')} changed with it" if others else ""
    where = f", {own}" if (own := place(event, found)) else ""
    bracket = f"[{first.earliest:,} to {first.latest:,}]"
    if event.fault and (code := found.layout.code):
        what = wording.fault_finding(event.fault, code, event.record, first.after < first.before)
        yield f"- {own}: {what}."
        yield f"  At record {first.record:,} {bracket}, {_move(first)}{more}."
    else:
        yield f"- Record {first.record:,} {bracket}{where}: {_move(first)}{more}."
    if first.measured_at is not None:
        times = map(_time, (first.measured_at, first.earliest_at, first.latest_at))
        zone = " UTC" if isinstance(first.measured_at, datetime) else ""
        yield "  At {} [{} to {}]{}.".format(*times, zone)


def _move(change: Change) -> str:
    ends = (change.before, change.before_stderr), (change.after, change.after_stderr)
    if change.is_detector:
        name = f"the rate of {change.place}" if change.place else "the mean rate"
        before, after = (f"({wording.with_error(wording.percent(v), 50 * e)})%" for v, e in ends)
    else:
        name, (before, after) = change.observable, (wording.with_error(*each) for each in ends)
    return f"{name} went from {before} to {after}"


def _time(when: When) -> str:
    return f"{when:%Y-%m-%d %H:%M:%S}" if isinstance(when, datetime) else f"t = {when:.7g}"


def _size(size: float, is_detector: bool) -> str:
    return f"{50 * size:.2g} percentage points" if is_detector else f"{size:.2g}"


def clearest(oscillations: Sequence[Oscillation]) -> Oscillation:
    """The largest among those of the fewest qubits."""
    return min(oscillations, key=lambda each: (each.observable.count(" "), -each.swing))


def _oscillations(oscillations: Sequence[Oscillation]) -> Iterator[str]:
    groups: list[list[Oscillation]] = []
    for each in sorted(oscillations, key=lambda each: -each.swing):
        if same := [
            own for own in groups if math.isclose(own[0].period, each.period, rel_tol=0.05)
        ]:
            same[0].append(each)
        else:
            groups.append([each])
    for own in groups[:_OTHERS]:
        first = clearest(own)
        name = wording.title(first.observable, first.place, first.is_detector)
        seconds = f" ({first.seconds:.3g} s)" if first.seconds else ""
        more = f"; so do {counted(len(own) - 1, 'more observable')}" if len(own) > 1 else ""
        yield (
            f"- {name} oscillates with a "
            f"period of {float(f'{first.period:.4g}'):,.10g} records{seconds}, by "
            f"{_size(first.swing, first.is_detector)} from peak to peak{more}."
        )
    if groups[_OTHERS:]:
        yield f"- And oscillations of {counted(len(groups) - _OTHERS, 'more period')}."


def _bursts(bursts: Sequence[Burst]) -> Iterator[str]:
    largest = sorted(bursts, key=lambda each: (each.usual - each.events) * (each.stop - each.start))
    for each in sorted(largest[:_EVENTS], key=lambda each: each.start):
        many = each.stop - each.start > 1
        shots = f"shots {each.start:,} to {each.stop - 1:,}" if many else f"shot {each.start:,}"
        events = f"{each.events:,.0f} events{' a shot' if many else ''}"
        yield f"- A burst in {shots}: {events}, where {float(f'{each.usual:.2g}'):,g} are usual."
    if rest := largest[_EVENTS:]:
        yield f"- And {counted(len(rest), 'smaller burst')}."


def _in_blocks(found: Findings) -> Iterator[str]:
    if found.in_blocks:
        yield (
            f"The shots of {listed_names(found.in_blocks)} hang together, as with leakage, a poor "
            "reset or noise that differs from job to job. So blocks of shots were counted, and a "
            "brief burst of one qubit is no change."
        )


def _usual(found: Findings) -> str:
    if not (stretches := found.usual_stretches):
        longest = max(each.share for each in found.levels)
        return f"No level is the usual one: the longest holds {longest:.0%} of the records."
    share = sum(stop - start for start, stop in stretches) / (found.stop - found.start)
    share = min(share, 0.999) if share < 1 else 1
    return f"{share:.1%} of the records are at the usual level: {_where(stretches)}."


def _where(stretches: Sequence[tuple[int, int]]) -> str:
    if len(stretches) > _OTHERS:
        return f"{len(stretches):,} stretches"
    return " and ".join(f"{start:,} to {stop:,}" for start, stop in stretches)


def levels(found: Findings) -> Iterator[str]:
    """A sentence for each, with the values of the observables that show the strongest events."""
    changes = {event.changes[0].observable: event.changes[0] for event in strongest(found.events)}
    for number, level in enumerate(found.levels):
        values = ", ".join(
            f"the rate of {change.place or name} is {wording.percent(level.values[name]):.3g}%"
            if change.is_detector
            else f"{name} is {level.values[name]:.3g}"
            for name, change in list(changes.items())[:_OTHERS]
        )
        yield f"Level {number} has {level.share:.0%} ({_where(level.stretches)}), and {values}."


def _sensitivity(
    steps: Mapping[str, float], observables: Mapping[str, Curve], layout: Layout
) -> str:
    nouns = {QUBITS: "detector" if layout.detectors else "qubit", PAIRS: "pair"}
    nouns |= {PARITIES: "parity", MEANS: "mean", MEAN_RATE: "mean"}
    nouns |= {STABILIZERS: "stabilizer", LOGICALS: "logical observable"}
    partly = nouns.keys() & {each.field for name, each in observables.items() if name not in steps}
    worst: dict[tuple[str, bool], float] = defaultdict(float)
    for name, step in steps.items():
        each = observables[name]
        noun = nouns.get(each.field, "tested observable" if each.field else "series")
        plural = PARITIES if each.field == PARITIES else f"{noun}s"
        kind = f"some {plural}" if each.field in partly else f"any {noun}"
        kind = name if len(steps) <= _OTHERS else kind
        worst[kind, each.is_detector] = max(worst[kind, each.is_detector], step)
    sizes = ", ".join(f"{_size(step, rate)} in {kind}" for (kind, rate), step in worst.items())
    return f"Nine times in ten it would have found a step, half way through, of about {sizes}."
