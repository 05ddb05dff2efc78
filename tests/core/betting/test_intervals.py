"""A Pauli's interval that holds at every count, against exact binomial walks."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import rel_entr

from escd_core.betting.intervals import chernoff, chernoff_at_all_times


def least_rates(interval, count, bad, risk):
    ones = np.ones(len(bad))
    moments = np.stack([count * ones, 2.0 * bad - count, count * ones], axis=1)
    return (interval(ones, ones, moments, risk * ones) + 1) / 2


def chance_of_ever_missing(interval, rate, risk):
    alive = np.ones(1)
    for count in range(1, 600):
        alive = np.convolve(alive, [1 - rate, rate])
        alive[least_rates(interval, count, np.arange(count + 1), risk) > rate] = 0
    return 1 - alive.sum()


@pytest.mark.parametrize("rate", [0.003, 0.3, 0.96])
def test_it_seldom_misses_at_any_count(rate):
    assert 1e-4 < chance_of_ever_missing(chernoff_at_all_times, rate, 0.2) <= 0.2


def test_the_interval_for_one_count_would_miss_too_often():
    assert chance_of_ever_missing(chernoff, 0.3, 0.2) > 0.3


@pytest.mark.parametrize("count", [30, 10**4, 10**8])
@pytest.mark.parametrize("seen", [0.5, 0.9, 1])
def test_it_is_nearly_chernoffs_at_a_32nd_of_the_risk(count, seen):
    def excess(rate):
        return count * (rel_entr(seen, rate) + rel_entr(1 - seen, 1 - rate)) - np.log(32 / 1e-4)

    exact = brentq(excess, 1e-12, seen, xtol=1e-15)
    (found,) = least_rates(chernoff_at_all_times, count, np.array([seen * count]), 1e-4)
    assert 1 - 1e-6 <= (seen - found) / (seen - exact) < 1.03
