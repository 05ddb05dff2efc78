"""A code's counts against plain NumPy, and their errors against Stim's shots."""

import numpy as np
import pytest

from escd_core.codes.features import shift
from escd_core.measurement.events import count_features, values_of
from escd_core.measurement.snapshots import Snapshots
from tests.support.codes import REPETITION, SURFACE, Memory


@pytest.mark.parametrize("rounds", [3, 300])
def test_the_kernels_count_what_numpy_does(rounds):
    memory = Memory(REPETITION, 3, rounds=rounds)
    bits = memory.rng.random((333, memory.circuit.num_detectors)) < np.linspace(0, 1, 333)[:, None]
    records = memory.records(memory.shots(333)).described(outcomes=bits.view(np.uint8))
    code, snapshots, edges = records.layout.code, Snapshots(records), [3, 3, 64, 70, 200, 333]
    rates = [bits[:, columns].mean(axis=1) for columns in code.columns] + [bits.mean(axis=1)]
    assert values_of(code, snapshots) == pytest.approx(1 - 2 * np.array(rates))
    found, own = count_features(code, snapshots, np.array(edges)), code.tables
    for counts, part in zip(found, np.split(bits, edges)[1:-1], strict=True):
        a, b = part[:, own.firsts], part[:, own.seconds]
        links = (np.bincount(own.links, each.sum(axis=0)) for each in (a, b, a & b))
        rows = [part[:, columns].sum() for columns in code.columns]
        assert counts.tolist() == [len(part), *rows, *np.concatenate([*links])]


@pytest.mark.parametrize(("kind", "p"), [(SURFACE, 0.002), (SURFACE, 0.014), (REPETITION, 0.023)])
def test_steady_features_have_the_errors_that_are_claimed(kind, p):
    memory = Memory(kind, 3, p, uneven=True)
    records = memory.records(memory.shots(200_000))
    code = records.layout.code
    counts = count_features(code, Snapshots(records), np.arange(0, 200_001, 1000))
    shifts = [shift(code, *pair) for pair in counts.reshape(-1, 2, counts.shape[1])]
    whitened = np.array([each.whitening @ each.features for each in shifts])
    rows = np.array([each.features[: code.rows] / each.errors for each in shifts])
    assert [np.mean(rows**2), np.mean(whitened[:, code.rows :] ** 2)] == pytest.approx(
        [1, 1], abs=0.2
    )
    assert 0.6 < np.mean(whitened[:, : code.rows] ** 2) < 1.3
