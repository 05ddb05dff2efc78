"""The scan of real values, such as daily T1s, by the test of `quantiles.py`."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from escd_core.scan import levels, locating, quantiles
from escd_core.scan.clock import Clock
from escd_core.scan.evidence import fisher
from escd_core.scan.findings import SMALLEST_P, Change, Event, Findings, Segment
from escd_core.scan.pairs import pairs_for
from escd_core.scan.sensitivity import NINE_IN_TEN
from escd_core.scan.series import MOST_CELLS, Series
from escd_shared.arrays import Floats, Integers
from escd_shared.text import listed_names
from escd_shared.times import Times

_COMPATIBLE = 2.0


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
        levels.listed(
            {table[owner].name: own for owner, own in changed.items()},
            count,
            0,
            risk,
            lambda at: first + at,
        ),
        smallest,
        unwatched,
        first,
        first + count,
        risk,
        0.0,
        [warning.format(listed_names(unwatched))] if unwatched else [],
        [],
        [],
    )


def _steps(
    owner: int, values: Floats, cells: Integers, count: int, needed: float, best: float
) -> tuple[list[locating.Step], float]:
    """And the most evidence so far. A step is placed by the readings' ranks."""
    series = Series(quantiles.ONE_ROW, False, 0, [owner], weight=1)
    found, best = quantiles.brackets(series, values, np.column_stack([cells, cells]), needed, best)
    ranks = np.searchsorted(np.sort(values), values) / len(values)
    running = quantiles.running_moments(ranks, cells, count)
    return locating.steps_of(found, running) if found else [], best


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
        quantiles.SHARES[0.5]
    )
    above = bisect_left(range(half + 1), needed, key=lambda k: fisher(half, half - k, half, k))
    if above > half:
        return math.inf
    share = above / half
    share += NINE_IN_TEN * math.sqrt(share * (1 - share) / len(scatter)) + 0.5 / half
    return float(np.ptp(np.quantile(scatter, np.clip([1 - share, share], 0, 1))))
