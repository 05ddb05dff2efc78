"""The scan of real values, such as daily T1s.

A reading counts as a shot that is 1 if it exceeds a quantile of its series. The quantiles do not
depend on the readings' order, so Fisher's test is exact wherever they are independent and alike.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from escd_core.scan import levels, locating, windows
from escd_core.scan.cells import Form
from escd_core.scan.clock import Clock
from escd_core.scan.evidence import fisher
from escd_core.scan.findings import SMALLEST_P, Change, Event, Findings, Segment
from escd_core.scan.pairs import pairs_for
from escd_core.scan.sensitivity import NINE_IN_TEN
from escd_core.scan.series import MOST_CELLS, Series
from escd_shared.arrays import Floats, Integers
from escd_shared.text import listed_names
from escd_shared.times import Times

_SHARES = {0.1: 0.05, 0.25: 0.2, 0.5: 0.5, 0.75: 0.2, 0.9: 0.05}
"""Of a series' risk, for each quantile."""

_COMPATIBLE = 2.0
_ONE_ROW = Form(np.array([0]), np.array([1.0]), 0.0)


class Readings(NamedTuple):
    """In order. A record is a time at which any series has a reading."""

    name: str
    records: Integers
    values: Floats
    qubits: tuple[int, ...]

    def without_copies(self) -> "Readings":
        """A value that was not measured anew is no new evidence."""
        new = np.diff(self.values, prepend=np.nan) != 0
        return self._replace(records=self.records[new], values=self.values[new])


def edges_for(records: int) -> Integers:
    return np.linspace(0, records, min(records, MOST_CELLS) + 1).round().astype(np.int64)


def scan(table: Sequence[Readings], times: Times, risk: float, first: int) -> Findings:
    """`first` is the index of the first record."""
    count, table = int(times.ends[-1]), [each.without_copies() for each in table]
    edges, needed, best = edges_for(count), math.log(len(table) / risk), 0.0
    steps: list[locating.Step] = []
    cuts: dict[locating.Step, int] = {}
    changed: dict[int, levels.Levels] = {}
    smallest: dict[str, float] = {}
    for owner, readings in enumerate(table):
        cells = np.searchsorted(edges, readings.records, side="right") - 1
        if len(set(cells.tolist())) < 2:
            continue
        found, best = _steps(owner, readings.values, cells, len(edges) - 1, needed, best)
        # A step lies before the first reading at the new level.
        at = {step: int(np.searchsorted(cells, step.edge)) for step in found}
        kept = {n: s for s, n in sorted(at.items(), key=lambda item: item[0].bracket.proved)}
        kept = {n: step for n, step in sorted(kept.items()) if 0 < n < len(cells)}
        own = _levels(readings, list(kept), count)
        cuts |= {step: number for number, step in enumerate(kept.values(), 1)}
        steps += [step for step in kept.values() if step.bracket.proved]
        changed |= {owner: own} if kept else {}
        rest = (
            readings.values - own.values[np.searchsorted(own.edges, readings.records, "right") - 1]
        )
        if (size := _smallest_step(rest, cells, needed)) < math.inf:
            smallest[readings.name] = size
    moments = locating.together(steps, _COMPATIBLE)
    groups = [sorted(m.steps.values(), key=lambda step: -step.gains.max()) for m in moments]
    events, clock = list[Event](), Clock(times)
    for number, group in enumerate(sorted(groups, key=lambda group: group[0].edge)):
        owners, changes = [step.bracket.series.owners[0] for step in group], []
        for step, owner in zip(group, owners, strict=True):
            (starts, values, errors), cut = changed[owner], cuts[step]
            start, stop = edges[[step.bracket.start, step.bracket.stop]].tolist()
            (earliest_at, latest_at), record = clock.around(start, stop), int(starts[cut])
            changes.append(
                Change(
                    table[owner].name,
                    *(first + start, first + record, first + stop),
                    *(float(values[cut - 1]), float(values[cut])),
                    *(float(errors[cut - 1]), float(errors[cut])),
                    number,
                    earliest_at=earliest_at,
                    measured_at=clock.at(record),
                    latest_at=latest_at,
                )
            )
        qubits = tuple(sorted({qubit for owner in owners for qubit in table[owner].qubits}))
        events.append(Event(changes[0].record, qubits, tuple(changes), float(group[0].gains.max())))
    unwatched = [t.name for n, t in enumerate(table) if t.name not in smallest and n not in changed]
    warning = "{} had too few readings to show a change; one that repeats the last does not count"
    return Findings(
        bool(events),
        max(min(math.exp(-best) * len(table), 1), SMALLEST_P),
        [change for event in events for change in event.changes],
        events,
        [],
        [
            Segment(table[owner].name, first + start, first + stop, value, error)
            for owner, own in changed.items()
            for (start, stop), value, error in zip(
                pairwise(own.edges.tolist()), own.values.tolist(), own.errors.tolist(), strict=True
            )
        ],
        [(first + a, first + b) for a, b in levels.usual(list(changed.values()), count, 0, risk)],
        smallest,
        unwatched,
        first,
        first + count,
        risk,
        0.0,
        [warning.format(listed_names(unwatched))] if unwatched else [],
    )


def _running(values: Floats, cells: Integers, count: int) -> Floats:
    moments = [np.bincount(cells, values**power, count) for power in range(3)]
    return np.vstack([np.zeros(3), np.stack(moments, axis=1).cumsum(axis=0)])[None]


def _steps(
    owner: int, values: Floats, cells: Integers, count: int, needed: float, best: float
) -> tuple[list[locating.Step], float]:
    """And the most evidence so far. Windows count only the cells that have a reading."""
    filled, own = np.unique(cells, return_inverse=True)
    pairs, found = pairs_for(len(filled)), list[windows.Bracket]()
    for quantile, share in _SHARES.items():
        above = (values > np.quantile(values, quantile)).astype(float)
        # No oscillation is sought, so the windows get all of the share.
        series = Series(_ONE_ROW, True, 0, weight=share / windows.SHARE)
        running = _running(above, own, len(filled))
        brackets, best = windows.brackets(series, running, None, pairs, needed, best)
        found += brackets
    ranks, kept = Series(_ONE_ROW, False, 0, [owner]), list[windows.Bracket]()
    for _, sign, a, c, _ in sorted(found, key=lambda each: each.stop - each.start):
        start, stop = int(filled[a]), int(filled[c - 1]) + 1
        if not any(k.sign == sign and k.start < stop and start < k.stop for k in kept):
            kept.append(windows.Bracket(ranks, sign, start, stop))
    shares = np.searchsorted(np.sort(values), values) / len(values)
    return locating.steps_of(kept, _running(shares, cells, count)) if kept else [], best


def _levels(readings: Readings, cuts: Sequence[int], count: int) -> levels.Levels:
    """Medians. The rank of a median has the standard error √n/2, whatever the distribution."""
    found = [
        np.quantile(own, 0.5 + np.array([-0.5, 0, 0.5]) / math.sqrt(len(own)))
        for own in np.split(readings.values, cuts)
    ]
    low, medians, high = np.array(found).T
    return levels.Levels(
        np.array([0, *readings.records[list(cuts)], count]), medians, (high - low) / 2
    )


def _smallest_step(scatter: Floats, cells: Integers, needed: float) -> float:
    """Roughly, the step half way that the median's test would find nine times in ten."""
    pairs, half = pairs_for(len(np.unique(cells))), len(scatter) // 2
    needed += pairs.cost[pairs.stop - pairs.start == pairs.stop.max()].min() - math.log(
        _SHARES[0.5]
    )
    above = bisect_left(range(half + 1), needed, key=lambda k: fisher(half, half - k, half, k))
    if above > half:
        return math.inf
    share = above / half
    share += NINE_IN_TEN * math.sqrt(share * (1 - share) / len(scatter)) + 0.5 / half
    return float(np.ptp(np.quantile(scatter, np.clip([1 - share, share], 0, 1))))
