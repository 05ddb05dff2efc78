"""The steps of a code's rates at one time, sorted by the faults that seem to be behind them."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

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


def faults_of(
    table: Table, code: Code, steps: Mapping[int, Sequence[Step]]
) -> list[tuple[int, list[Step], Fault]]:
    """`steps` are by their round. Each is judged between its own series' other steps."""
    edges, found = table.cells.edges, []
    marks = {edges[e] for own in steps.values() for step in own for e in (step.since, step.until)}
    totals = _totals(table.saved, code, np.unique([0, *steps, *marks]))

    @lru_cache(8)
    def compared(since: int, at: int, until: int, rose: bool) -> Comparison:
        before, after = totals[at] - totals[since], totals[until] - totals[at]
        return Comparison(code, *(before, after) if rose else (after, before))

    for at, own in sorted(steps.items()):
        faults: list[tuple[Fault, list[Step]]] = []
        for step in sorted(
            own, key=lambda s: (s.bracket.series.owners == [code.rows], -s.gains.max())
        ):
            (row,), sign = step.bracket.series.owners, step.bracket.sign
            alike = [each for each in faults if each[1][0].bracket.sign == sign]
            since, until = min(int(edges[step.since]), at), max(int(edges[step.until]), at)
            fault = compared(since, at, until, sign < 0).fault_at(row)
            hosts = [listed for other, listed in alike if other.is_same(fault)]
            if row == code.rows and not fault.is_wide:
                hosts += [listed for _, listed in alike]
            elif not fault.gain:
                hosts += [listed for other, listed in alike if row in other.rows]
            if hosts:
                hosts[0].append(step)
            else:
                faults.append((fault, [step]))
        found += [(at, listed, fault) for fault, listed in faults]
    return found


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
