"""Each test's level, by enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, hypergeom, multinomial

from escd_core.scan import spectrum, windows
from escd_core.scan.cells import Form
from escd_core.scan.evidence import STAKES, evidence, fisher, penalty
from escd_core.scan.pairs import pairs_for
from escd_core.scan.series import Series

ONE = np.ones(1)


def running(*rows):
    """From each row's moments in each cell."""
    return np.pad(np.cumsum(np.array(rows, float), axis=1), ((0, 0), (1, 0), (0, 0)))


def holds(strengths, chances):
    """No level is exceeded, and the check is not empty."""
    order = np.argsort(-strengths)
    assert strengths.max() > 3
    return (np.cumsum(chances[order]) <= np.exp(-strengths[order]) * (1 + 1e-9)).all()


@pytest.mark.parametrize(
    "table",
    [(10, 0, 10, 10), (7, 1, 300, 200), (5000, 480, 40, 15), (10**7, 10**6, 10**6, 102_000)],
)
def test_fishers_bound_is_just_above_scipys_tail(table):
    n1, k1, n2, k2 = table
    exact = -hypergeom.logsf(k2 - 1, n1 + n2, k1 + k2, n2)
    assert exact - 0.06 < fisher(*map(float, table)) <= exact + 1e-6


@pytest.mark.parametrize(("exact", "tolerance"), [(True, 0), (False, 0), (False, 0.2)])
@pytest.mark.parametrize("sign", [1, -1])
def test_coins_that_rise_by_at_most_the_tolerance(exact, tolerance, sign):
    ones = np.array(list(product(range(41), range(61))))
    tables = (running([(40, a, a), (60, b, b)]) for a, b in ones)
    strengths = np.array([evidence(each, ONE, exact, tolerance, sign, 0, 1, 2) for each in tables])
    for first, rise in product([0.02, 0.21, 0.5, 0.79, 0.98], [tolerance, -0.01]):
        rates = first, min(max(first + sign * rise, 0), 1)
        assert holds(strengths, binom.pmf(ones, [40, 60], rates).prod(axis=1))


@pytest.mark.parametrize("centre", [0.02, 0.3, 0.9])
def test_bets_on_two_laws_with_one_mean_and_a_centre_from_before(centre):
    values = np.array([0, 0.25, 1])
    counts = np.array([(a, b, 14 - a - b) for a in range(15) for b in range(15 - a)])
    moments = counts @ values[:, None] ** np.arange(3)
    before = (100, 100 * centre, 100 * centre)
    tables = (running([before, a, b]) for a, b in product(moments, repeat=2))
    strengths = np.array([evidence(each, ONE, False, 0.0, 1, 1, 2, 3) for each in tables])
    for laws in product([(0.75, 0, 0.25), (0, 1, 0), (0.3, 0.6, 0.1)], repeat=2):
        chances = np.outer(*(multinomial.pmf(counts, 14, law) for law in laws)).ravel()
        assert holds(strengths, chances)


def test_bets_on_terms_that_share_all_their_shots():
    ones = np.array(list(product(range(51), repeat=2)))
    tables = (
        running(*[[(50, a, a), (50, b, b)]] * 2, [(50, 50 - a, 50 - a), (50, 50 - b, 50 - b)])
        for a, b in ones
    )
    scales = np.array([0.5, 0.2, -0.3])
    strengths = np.array([evidence(each, scales, False, 0.1, 1, 0, 1, 2) for each in tables])
    assert holds(strengths, binom.pmf(ones, 50, [0.45, 0.55]).prod(axis=1))


@pytest.mark.parametrize("room", [1e-9, 0.04, 1.0])
def test_the_penalty_covers_the_logarithm(room):
    distances = np.linspace(-room, 1, 1001)
    for stake in (*STAKES / room, 1e-5):
        bound = stake * distances - penalty(stake, room) * distances**2
        assert (bound <= np.log1p(stake * distances) + 1e-12).all()


@pytest.mark.parametrize("first", [0, 30])
def test_a_cosines_level(first):
    ones, rest = np.array(list(product(range(51), repeat=2))), np.array([0, -1, 1])
    tables = (np.array([[50, k, k] for k in (first, *row)], float) for row in ones)
    strengths = np.array([spectrum._evidence(each, rest, 1.5, 0) for each in tables])
    for rate in (0.05, 0.5, 0.8):
        assert holds(strengths - np.log(len(STAKES)), binom.pmf(ones, 50, rate).prod(axis=1))


@pytest.mark.parametrize("cells", [1, 2, 3, 30, 1000, 4096])
def test_the_pairs_share_all_of_the_risk(cells):
    start, split, stop, cost = pairs_for(cells)
    assert ((start >= 0) & (start < split) & (split < stop) & (stop <= cells)).all()
    assert 2 * np.exp(-cost).sum() == pytest.approx(min(cells - 1, 1))
    assert (np.diff(stop - start) >= 0).all()
    assert set(split[stop - start == 2]) == set(range(1, cells))


@pytest.mark.parametrize("seed", range(4))
def test_the_kernel_finds_what_a_plain_search_with_scipy_does(seed):
    rng, pairs = np.random.default_rng(seed), pairs_for(50)
    shots = rng.integers(0, 300, 50)
    ones = rng.binomial(shots, np.repeat(rng.choice([0.02, 0.1, 0.3], 10), 5))
    table = running(np.array([shots, ones, ones]).T)
    n, k = (np.diff(table[0, np.array(pairs[:3]), column], axis=0) for column in (0, 1))
    tails = {
        1: hypergeom.logsf(k[1] - 1, n.sum(axis=0), k.sum(axis=0), n[1]),
        -1: hypergeom.logcdf(k[1], n.sum(axis=0), k.sum(axis=0), n[1]),
    }
    expected = []
    for sign, tail in tails.items():
        for at in np.flatnonzero(-tail - pairs.cost + np.log(windows.SHARE) >= 5.02):
            a, c = pairs.start[at], pairs.stop[at]
            if all(s != sign or c <= start or a >= stop for s, start, stop in expected):
                expected.append((sign, a, c))
    series = Series(Form(np.array([0]), 2 * ONE, -1), True, 0.0, [0], 1.0)
    found, best = windows.brackets(series, table, None, pairs, 5.0, 0.0)
    assert len(expected) > 2
    assert sorted(each[1:4] for each in found) == sorted(expected)
    strongest = max(np.nanmax(-tail - pairs.cost) for tail in tails.values())
    assert best == pytest.approx(strongest + np.log(windows.SHARE), abs=0.02)
