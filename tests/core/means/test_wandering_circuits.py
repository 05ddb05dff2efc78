"""Standard errors where the device wanders from one circuit to the next."""

import numpy as np
import pytest
from scipy.stats import t

import escd
from escd import Records
from escd_core.means.coverage import few_circuits


def circuits(rng, bases, totals, wander=0.04):
    ones = rng.binomial(totals, (1 - rng.normal(0.6, wander, len(totals))) / 2)
    return [(b, {"0": n - k, "1": k}) for b, n, k in zip(bases, totals, ones, strict=True)]


@pytest.mark.parametrize("bases", ["Z" * 60, "ZX" * 30])
def test_one_lost_shot_does_not_change_the_error(bases):
    counts = circuits(np.random.default_rng(0), bases, [4000] * 60)
    (whole,) = escd.estimate(Records.from_counts(counts), "Z0", method="matched")
    counts[8][1]["0"] -= 1
    records = Records.from_counts(counts)
    (uneven,) = escd.estimate(records, "Z0")
    assert (len(records), uneven.warning) == (239_999, None)
    assert uneven.stderr == pytest.approx(whole.stderr, rel=0.03)
    assert uneven.stderr == pytest.approx(0.042 / bases.count("Z") ** 0.5, rel=0.25)
    assert escd.estimate(records.split(777), "Z0") == [uneven]


@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize("count", [6, 12])
@pytest.mark.parametrize("schedule", ["one basis", "random"])
def test_two_errors_cover_nine_in_ten_where_nothing_warns(schedule, count, lost):
    rng, covered = np.random.default_rng(1), []
    for _ in range(250):
        bases = "Z" * count if schedule == "one basis" else rng.choice(list("XZZ"), count).tolist()
        counts = circuits(rng, bases, [300 - lost] + [300] * (count - 1), wander=0.1)
        (found,) = escd.estimate(Records.from_counts(counts), "Z0", method="matched")
        if found.warning is None:
            covered.append(abs(found.mean - 0.6) <= 2 * found.stderr)
    assert len(covered) > 140
    assert 0.9 <= np.mean(covered) < 0.995


def test_too_few_circuits_warn_but_one_for_each_basis_does_not():
    def warning(bases):
        counts = circuits(np.random.default_rng(0), bases, [500] * len(bases))
        return escd.estimate(Records.from_counts(counts), "Z0", method="matched")[0].warning

    assert all("too few circuits" in warning(bases) for bases in ("ZZ", "ZZZ", "XYZXYZ", "XXYYXZ"))
    assert [warning(bases) for bases in ("Z", "XYZ", "ZZZZ")] == [None] * 3


@pytest.mark.parametrize("count", range(4, 15))
def test_the_widening_is_students(count):
    factor, _ = few_circuits(np.ones(1), np.ones((1, count)), count)
    assert factor == pytest.approx(max(t.ppf(0.965, count - 1) / 2, 1), abs=0.004)
