"""An observable's value between its changes, and the stretches in which all agree."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from escd_core.means.matched_means import jackknife
from escd_core.scan.cells import Cells, Form, mean_and_variance
from escd_core.scan.findings import Level
from escd_shared.arrays import Floats, Integers

_FEWEST_CELLS = 16
_CANDIDATES, _MOST_LEVELS = 64, 8


class Levels(NamedTuple):
    """Segment i has the rounds from `edges[i]` up to `edges[i + 1]`."""

    edges: Integers
    values: Floats
    errors: Floats


def values_of(form: Form, moments: Floats) -> Floats:
    """Matched means, from (rows, stretches, 3). A term that a stretch lacks has its overall one."""
    whole = moments.sum(axis=1, keepdims=True)
    overall = np.where(whole[..., 0] > 0, mean_and_variance(whole)[0], 0.5)
    means = np.where(moments[..., 0] > 0, mean_and_variance(moments)[0], overall)
    return np.asarray(form.offset + form.scales @ means)


def levels(
    form: Form, two_valued: bool, cells: Cells, cuts: Mapping[int, Mapping[int, Floats]]
) -> Levels:
    """`cuts` has each row's moments before each round at which a segment begins."""
    inner, in_cells = sorted(cuts), cells.moments(form.rows)
    running = np.zeros((len(form.rows), len(inner) + 2, 3))
    for at, cut in enumerate(inner, 1):
        running[:, at] = [cuts[cut][row] for row in form.rows.tolist()]
    running[:, -1] = in_cells.sum(axis=1)
    moments, edges = np.diff(running, axis=1), np.array([0, *inner, cells.edges[-1]])
    # Made-up shots of each sign keep a run of equal outcomes from claiming certainty.
    padded = moments + two_valued * np.array([4, 2, 2])
    variances = np.where(padded[..., 0] > 1, mean_and_variance(padded)[1], 0.25)
    own = np.abs(form.scales)[:, None] * np.sqrt(variances / np.maximum(moments[..., 0], 1))
    errors = own.sum(axis=0)
    # Terms share shots. The scatter of the cells shows by how much, if there are enough of them.
    for at, (start, stop) in enumerate(pairwise(edges) if len(form.rows) > 1 else ()):
        inside = in_cells[:, (cells.edges[:-1] >= start) & (cells.edges[1:] <= stop)]
        if inside.shape[1] >= _FEWEST_CELLS:
            means = form.scales * mean_and_variance(inside.sum(axis=1))[0]
            scatter = jackknife(form.scales[:, None] * inside[..., 1], inside[..., 0], means)
            errors[at] = math.sqrt(max(scatter, own[:, at] @ own[:, at]))
    return Levels(edges, values_of(form, moments), errors)


def listed(
    changed: Mapping[str, Levels],
    rounds: int,
    tolerance: float,
    risk: float,
    record: Callable[[int], int],
) -> list[Level]:
    """Each has the rounds left that agree with the stretch that most of those agree with."""
    edges = np.unique(np.concatenate([[0, rounds], *(each.edges for each in changed.values())]))
    lengths = np.diff(edges)
    candidates = np.sort(np.argsort(-lengths, kind="stable")[:_CANDIDATES])
    count = sum(len(each.values) for each in changed.values())
    errors = math.sqrt(2 * math.log(max(count, 1) / risk))
    agree, values = np.ones((len(candidates), len(lengths)), bool), {}
    for name, each in changed.items():
        segments = np.searchsorted(each.edges, edges[:-1], side="right") - 1
        own, values[name] = segments[candidates, None], each.values[segments[candidates]]
        allowed = tolerance + errors * np.hypot(each.errors, each.errors[own])
        agree &= (np.abs(each.values - each.values[own]) <= allowed)[:, segments]
    found: list[Level] = []
    while len(found) < _MOST_LEVELS and (totals := agree @ lengths).any():
        flags = agree[best := totals.argmax()].copy()
        turns = list(map(record, edges[np.diff(flags, prepend=False, append=False)].tolist()))
        stretches = list(zip(turns[::2], turns[1::2], strict=True))
        there = {name: float(each[best]) for name, each in values.items()}
        found.append(Level(float(totals[best] / rounds), stretches, there))
        agree &= ~flags & ~flags[candidates, None]
    return sorted(found, key=lambda each: each.stretches[0])
