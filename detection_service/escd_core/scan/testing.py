"""What is proved of each series: by its shots, or by its blocks if the shots hang together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from escd_core.scan import bursts, dependence, quantiles, spectrum, windows
from escd_core.scan.dependence import Blocks
from escd_core.scan.pairs import pairs_for
from escd_core.scan.sequences import Shots, sequences
from escd_core.scan.series import Series, Table
from escd_shared.arrays import Floats

_STEADY_CHECKED = 16
"""Dependence cannot make a finding of nothing false, so only so many such series are checked."""


class Tested(NamedTuple):
    brackets: list[windows.Bracket]
    peaks: spectrum.Peaks
    evidence: float
    """The most. If nothing was found, it may be an earlier series'."""

    blocks: Blocks | None = None

    @property
    def changed(self) -> bool:
        return bool(self.brackets or self.peaks.frequencies)


def tested(table: Table, needed: float) -> dict[Series, Tested]:
    found, best = {}, 0.0
    for series in table.series:
        found[series] = own = _by_shots(series, table.cells.running(series.form.rows), needed, best)
        best = best if own.changed else own.evidence
    changed = [each for each, own in found.items() if own.changed]
    steady = [each for each, own in found.items() if not own.changed][:_STEADY_CHECKED]
    means = [each for each in found if each.burst_weight]
    of_all = _all_jumps(table, changed)
    for series, rows in _with_shots(table, list(dict.fromkeys(changed + steady + means))):
        own = found[series]
        brackets = own.brackets if len(rows) == 1 else []
        listed = (
            _blocks(_without(own.peaks.wave, s, table), brackets, of_all, table) for s in rows
        )
        if blocks := max(filter(None, listed), key=lambda each: each.memory, default=None):
            own = _by_blocks(series, rows, blocks, table, needed)
        found[series] = (
            _with_bursts(own, series, rows[0], table, needed) if series in means else own
        )
    return found


def _blocks(
    shots: Shots, brackets: Sequence[windows.Bracket], of_all: tuple[int, int], table: Table
) -> Blocks | None:
    jobs = table.saved.job_starts
    if dependence.jobs_scatter(dependence.jumps_between_jobs(shots, jobs), of_all, len(jobs)):
        return dependence.blocks_of_jobs(shots, jobs)
    return dependence.blocks_of_shots(shots, brackets, table.cells.edges)


def _by_shots(series: Series, running: Floats, needed: float, best: float) -> Tested:
    peaks = spectrum.Peaks([], None, 0.0)
    if len(running) == 1:
        peaks = spectrum.peaks(series, np.diff(running[0], axis=0), needed)
    pairs, best = pairs_for(running.shape[1] - 1), max(best, peaks.evidence)
    brackets, best = windows.brackets(series, running, peaks.wave, pairs, needed, best)
    return Tested(brackets, peaks, best)


def _by_blocks(
    series: Series, rows: Sequence[Shots], blocks: Blocks, table: Table, needed: float
) -> Tested:
    running, edges = table.cells.running(series.form.rows), table.cells.edges
    if len(rows) > 1:
        # Its terms have no blocks in common, so a memory's shots just count as one.
        worth = running / max(blocks.excess, 2 * blocks.memory)
        return _by_shots(series, worth, needed, 0.0)._replace(blocks=blocks)
    peaks = spectrum.peaks(series, np.diff(running[0], axis=0), needed, independent=False)
    shots = _without(peaks.wave, rows[0], table)
    moments = dependence.block_moments(shots.values, blocks.starts)
    ends = shots.rounds[np.column_stack([blocks.starts[:-1], blocks.starts[1:] - 1])]
    cells = np.searchsorted(edges, ends, side="right") - 1
    own = replace(series, weight=series.weight * windows.SHARE)
    means, best = moments[:, 1] / moments[:, 0], peaks.evidence if peaks.frequencies else 0.0
    found, best = quantiles.brackets(own, means, cells, needed, best, moments / blocks.excess)
    return Tested([each._replace(series=series) for each in found], peaks, best, blocks)


def _with_bursts(own: Tested, series: Series, shots: Shots, table: Table, needed: float) -> Tested:
    rest, excess = _without(own.peaks.wave, shots, table), own.blocks.excess if own.blocks else 1
    found, best = bursts.brackets(series, rest, table, excess, needed, own.evidence)
    return own._replace(brackets=windows.narrowest(own.brackets + found), evidence=best)


def _with_shots(table: Table, listed: Sequence[Series]) -> Iterator[tuple[Series, list[Shots]]]:
    """Those of each of its rows that was measured."""
    rows = [each.form.rows[table.measured[each.form.rows]].tolist() for each in listed]
    found = sequences(table.saved, [table.rows[row] for own in rows for row in own])
    for series, own in zip(listed, rows, strict=True):
        yield series, [next(found) for _ in own]


def _all_jumps(table: Table, listed: Sequence[Series]) -> tuple[int, int]:
    jobs, large, count = table.saved.job_starts, 0, 0
    for _, rows in _with_shots(table, listed if len(jobs) and table.saved.random else ()):
        for shots in rows:
            more, among = dependence.jumps_between_jobs(shots, jobs)
            large, count = large + more, count + among
    return large, max(count, 1)


def _without(wave: Floats | None, shots: Shots, table: Table) -> Shots:
    """What a fitted oscillation leaves of them."""
    if wave is None:
        return shots
    cells = np.searchsorted(table.cells.edges, shots.rounds, side="right") - 1
    each = np.diff(wave) / np.bincount(cells, minlength=len(table.cells)).clip(1)
    return shots._replace(values=shots.values - each[cells])
