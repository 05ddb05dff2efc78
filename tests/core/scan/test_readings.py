"""The scan of real values keeps to its risk, whatever their distribution."""

from itertools import combinations

import numpy as np
import pytest

from escd_core.scan import readings
from escd_shared.times import Times


def scan(table, risk=0.01):
    """A row for each series, with NaN for a gap."""
    series = [
        readings.Readings(f"s{n}", known, row[known], (n,))
        for n, row in enumerate(np.atleast_2d(table))
        for known in [np.flatnonzero(~np.isnan(row))]
    ]
    return readings.scan(series, Times.of(np.arange(np.shape(table)[-1], dtype=float)), risk, 0)


def copied(rng, values):
    """Each reading stays for five days on average."""
    fresh = np.where(rng.random(values.shape) < 0.2, np.arange(values.shape[-1]), 0)
    return np.take_along_axis(values, np.maximum.accumulate(fresh, axis=-1), axis=-1)


STEADY = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "rounded": lambda rng, shape: rng.normal(size=shape).round(),
    "copied": lambda rng, shape: copied(rng, rng.lognormal(size=shape)),
    "gaps": lambda rng, shape: np.where(rng.random(shape) < 0.4, np.nan, rng.pareto(1, shape)),
}


@pytest.mark.parametrize("draw", STEADY.values(), ids=STEADY)
def test_steady_tables_keep_to_the_risk(draw):
    rng = np.random.default_rng(0)
    assert sum(scan(draw(rng, (2, 120)), 0.2).changed for _ in range(100)) <= 20


def test_over_all_orders_a_p_value_is_no_smaller_than_its_chance():
    places, chances = np.arange(12), []
    for high in combinations(range(12), 6):
        within = np.random.default_rng(high).random(12)
        chances.append(scan(np.isin(places, high) + within).p_value)
    chances = np.sort(chances)
    assert chances[0] < 0.05
    assert (np.arange(1, len(chances) + 1) / len(chances) <= chances).all()


def test_a_step_and_a_dip_with_heavy_tails():
    table = np.random.default_rng(1).standard_cauchy((3, 400))
    table[0, 150:] += 4
    table[2, 250:310] -= 10
    found = scan(table)
    assert [each.qubits for each in found.events] == [(0,), (2,), (2,)]
    for change, at in zip(found.changes, (150, 250, 310), strict=True):
        assert change.earliest < at < change.latest
        assert change.record == pytest.approx(at, abs=5)
    step = found.changes[0]
    assert (step.before, step.after) == tuple(map(np.median, np.split(table[0], [step.record])))
    assert step.before_stderr == pytest.approx(np.pi / 2 / 150**0.5, rel=0.4)


def test_the_smallest_step_is_found_about_nine_times_in_ten():
    rng = np.random.default_rng(2)
    step = np.mean([scan(rng.normal(size=200)).smallest_steps["s0"] for _ in range(10)])
    later = np.arange(200) >= 100
    found = [
        sum(scan(rng.normal(size=200) + size * later).changed for _ in range(60))
        for size in (step, step / 2)
    ]
    assert found[0] >= 50 and found[1] <= 30


def test_a_series_that_is_too_short_is_not_called_steady():
    table = np.random.default_rng(3).normal(size=(3, 60))
    table[1, 10:], table[2] = np.nan, np.repeat([100, 50], 30)
    found = scan(table)
    assert (list(found.smallest_steps), found.unwatched) == (["s0"], ["s1", "s2"])
    assert "too few readings" in found.warnings[0]
