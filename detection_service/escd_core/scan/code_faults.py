"""The steps of a code's rates at one time, sorted by the faults that seem to be behind them."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from escd_core.codes.blame import Comparison
from escd_core.measurement.events import count_features, width_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.reports.fault import Fault
from escd_core.scan.locating import Step
from escd_core.scan.saved import Saved
from escd_core.scan.series import Table
from escd_shared.arrays import Integers
from escd_shared.code import Code


class Sorted(NamedTuple):
    fault: Fault
    rounds: dict[Step, int]
    """Its steps, each with its round. The clearest comes first."""


def faults_of(table: Table, code: Code, steps: Mapping[int, Sequence[Step]]) -> list[Sorted]:
    """`steps` are by their round. Each is judged between its own series' other steps."""
    edges, found = table.cells.edges, list[Sorted]()
    marks = {edges[e] for own in steps.values() for step in own for e in (step.since, step.until)}
    totals = _totals(table.saved, code, np.unique([0, *steps, *marks]))

    @lru_cache(8)
    def compared(since: int, at: int, until: int, rose: bool) -> Comparison:
        before, after = totals[at] - totals[since], totals[until] - totals[at]
        return Comparison(code, *(before, after) if rose else (after, before))

    # The mean's steps come last, since they can be those of any fault.
    listed = [(step, at) for at, own in steps.items() for step in own]
    for step, at in sorted(listed, key=lambda e: (_row(e[0]) == code.rows, -e[0].gains.max())):
        row, (_, sign, start, stop, *_) = _row(step), step.bracket
        since, until = min(int(edges[step.since]), at), max(int(edges[step.until]), at)
        fault = compared(since, at, until, sign < 0).fault_at(row)
        is_unclear = not (fault.is_wide if row == code.rows else fault.gain)
        for other, rounds in found:
            first, when = next(iter(rounds.items()))
            is_then = first.bracket.sign == sign and edges[start] <= when <= edges[stop]
            is_its = other.is_same(fault) or (is_unclear and row in (*other.rows, code.rows))
            if is_then and is_its and row not in map(_row, rounds):
                rounds[step] = at
                break
        else:
            found.append(Sorted(fault, {step: at}))
    return sorted(found, key=lambda each: next(iter(each.rounds.values())))


def _row(step: Step) -> int:
    return step.bracket.series.owners[0]


def _totals(saved: Saved, code: Code, marks: Integers) -> dict[int, Integers]:
    """The counts before each mark, without the bursts."""
    totals, first = np.zeros((len(marks), width_of(code)), np.int64), 0
    for records in saved.read(0, int(marks[-1])):
        kept = (
            np.ones(len(records), bool)
            if saved.dropped is None
            else ~saved.dropped[first : first + len(records)]
        )
        edges = np.append(0, kept.cumsum())[np.clip(marks - first, 0, len(records))]
        own = records if kept.all() else records.described(outcomes=records.outcomes[kept])
        totals[1:] += count_features(code, Snapshots(own), edges)
        first += len(records)
    return dict(zip(marks.tolist(), totals.cumsum(axis=0), strict=True))
