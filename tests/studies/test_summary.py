import numpy as np
import pytest

from escd_studies.cell import LOOSE, Cell, Panel, Run
from escd_studies.summary import ratio_of_means, summarise


def summary_of(runs, **options):
    cell = Cell(Panel("p", "x"), "case", "method", LOOSE, None, 0, runs=runs, **options)
    return summarise(cell, [cell])


def alarms(delays):
    return [Run("alarm", delay) for delay in delays]


def test_early_runs_leave_the_mean_and_capped_runs_enter_it():
    summary = summary_of([Run("early", -5), *alarms([10, 20]), Run("capped", 60)])
    assert (summary.runs, summary.early, summary.capped, summary.mean) == (4, 1, 1, 30)
    assert summary.mean_stderr == pytest.approx((700 / 3) ** 0.5)


def test_with_only_early_runs_there_is_no_mean():
    summary = summary_of([Run("early", 0)], versus="method")
    assert (summary.mean, summary.ratio) == (None, None)


@pytest.mark.parametrize("shared", [0, 0.9])
def test_a_ratios_standard_error_is_its_spread_over_repeats(shared):
    rng, ratios, errors = np.random.default_rng(0), [], []
    for _ in range(400):
        base = rng.exponential(100, 100)
        other = 2 * (shared * base + (1 - shared) * rng.exponential(100, 100))
        top = [Run("early", 0) if rng.random() < 0.05 else Run("alarm", each) for each in other]
        ratio, error = ratio_of_means(top, alarms(base))
        ratios.append(ratio)
        errors.append(error)
    assert np.mean(ratios) == pytest.approx(2, rel=0.03)
    assert np.mean(errors) == pytest.approx(np.std(ratios), rel=0.12)


@pytest.mark.parametrize(("wrong", "error"), [(0, -10), (40, 10), (0, -30)])
def test_attribution_measures_both_the_suspect_and_the_moment(wrong, error):
    summary = summary_of([Run("alarm", 100, index >= wrong, error) for index in range(200)])
    assert summary.suspect_right == 1 - wrong / 200
    assert summary.changepoint_error == abs(error) / 100
