"""How a code's features have changed between two stretches, in independent standard errors.

Errors add up in −ln⟨Z⟩/2. A row's feature is that of its detectors. A link's is half of that of its
first and its second detector, less that of their product: the chance of the errors that fire both.
The changes are taken to first order about the healthier stretch, so that a dead qubit has one too.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from escd_shared.arrays import Floats, Integers
from escd_shared.code import Code

_LEAST_VALUE = 0.05
"""Of ⟨Z⟩. A detector that fires at random says nothing."""

_TRUST = 0.6
"""Only this share of what a row's links predict is taken off it. An error that fires four detectors
is in several links, so they are not quite independent of each other."""

_SIGNS = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
"""Z of a first detector, of a second and of their product: if none fires, one, the other, both."""


class Shift(NamedTuple):
    features: Floats
    errors: Floats
    """Those of the rows."""

    whitening: Any
    """The sparse matrix that turns features into independent ones, each with the variance 1."""


@lru_cache(8)
def ends_of(code: Code) -> tuple[Integers, Integers]:
    """Each link's two rows, and how many pairs it has."""
    own, edges = code.tables, code.by_link[1]
    return own.row_of[np.array([own.firsts[edges[:-1]], own.seconds[edges[:-1]]])], np.diff(edges)


def shift(code: Code, healthier: Integers, other: Integers) -> Shift:
    """From two rows of `events.count_features`."""
    (ends, pairs), detectors = ends_of(code), np.diff(code.by_row[1])
    usual = values, chances = _means(code, healthier)
    of_rows = -0.5 / np.maximum(values, _LEAST_VALUE)
    of_signs = 0.25 / np.maximum(_SIGNS @ chances, _LEAST_VALUE) * [[-1], [-1], [1]]
    of_outcomes = _SIGNS.T @ of_signs
    features, row_variances = np.zeros(code.rows + code.links), np.zeros(code.rows)
    link_variances, covariances = np.zeros(code.links), np.zeros((2, code.links))
    for sign, count, (values, chances) in (
        (-1, healthier[0], usual),
        (1, other[0], _means(code, other)),
    ):
        shots, links, means = max(count, 1), (of_outcomes * chances).sum(axis=0), _SIGNS @ chances
        features += sign * np.append(of_rows * values, links)
        link_variances += ((of_outcomes - links) ** 2 * chances).sum(axis=0) / (pairs * shots)
        covariances += _SIGNS[:2] @ ((of_outcomes - links) * chances) / shots
        # A misread ancilla fires two detectors of one stabilizer.
        within = 2 * pairs * (means[2] - means[0] * means[1]) * (ends[0] == ends[1])
        spread = detectors * (1 - values**2) + np.bincount(ends[0], within.clip(0), code.rows)
        row_variances += spread * (of_rows / detectors) ** 2 / shots
    places = ends.ravel(), np.tile(np.arange(code.links), 2)
    shared = (covariances * (of_rows / detectors)[ends]).ravel()
    joint = sparse.csr_array((shared, places), (code.rows, code.links))
    slopes = _TRUST * joint @ sparse.diags_array(1 / link_variances)
    explained = (2 - _TRUST) * (slopes * joint).sum(axis=1)
    left = np.maximum(row_variances - explained, (1 - _TRUST) * row_variances)
    rows, links = sparse.eye_array(code.rows), sparse.eye_array(code.links)
    scales = sparse.diags_array(np.append(left, link_variances) ** -0.5)
    whitening = scales @ sparse.block_array([[rows, -slopes], [None, links]], format="csr")
    return Shift(features, np.sqrt(row_variances), whitening)


def _means(code: Code, counts: Integers) -> tuple[Floats, Floats]:
    """Each row's ⟨Z⟩, and each link's four chances. A made-up half of each keeps them from 0."""
    shots, events, of_links = np.split(counts, [1, 1 + code.rows])
    (first, second, both), trials = of_links.reshape(3, -1), shots * ends_of(code)[1]
    outcomes = np.array([trials - first - second + both, first - both, second - both, both])
    rates = (events + 0.5) / (shots * np.diff(code.by_row[1]) + 1)
    return 1 - 2 * rates, (outcomes + 0.5) / (trials + 2)
