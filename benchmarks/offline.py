"""`escd.detect` and `escd.estimate` against PennyLane's `ClassicalShadow.expval`."""

from collections.abc import Callable
from statistics import median

import numpy as np
import pennylane as qml

import escd
from benchmarks import workloads
from benchmarks.timing import Row, best_of, speed_up, times_of


def _race(
    ours: Callable[[], object], records: escd.Records, words: list[dict[int, str]]
) -> tuple[float, float, np.ndarray]:
    """Our median seconds, PennyLane's least, and its means.

    It gets one call for all the words, and one call for each. Ours are timed before, between and
    after, so that both sides meet the machine in the same state.
    """
    recipes = records.settings.repeat(records.shape.shots_per_setting, axis=0)
    shadow = qml.ClassicalShadow(records.outcomes.astype(np.int8), recipes.astype(np.int8))
    operators = [qml.pauli.PauliWord(word).operation() for word in words]
    means: list[float] = []
    ours()
    own = times_of(7, ours)
    together = best_of(1, lambda: shadow.expval(operators, k=1))
    own += times_of(7, ours)
    apart = best_of(1, lambda: means.extend(shadow.expval(each, k=1) for each in operators))
    own += times_of(7, ours)
    return median(own), min(together, apart), np.array(means)


def _detect(shots: int) -> Row:
    records = workloads.healthy_records(20, 100_000 // shots, shots=shots)
    paulis = workloads.two_qubit_paulis(20, 200)
    monitor = {"observables": workloads.bounded(paulis)}
    assert escd.detect(records, monitor).records == len(records)
    ours, theirs, means = _race(lambda: escd.detect(records, monitor), records, paulis)
    assert np.allclose(
        means, [each.mean for each in escd.estimate(records, monitor["observables"])]
    )
    work = "`escd.detect`: 200 two-qubit Paulis, 20 qubits, 100,000 records"
    work += f", {shots:,} shots a setting" * (shots > 1)
    return speed_up(work, ours, theirs, "PennyLane only estimates them")


def _estimate_paulis() -> Row:
    records, paulis = workloads.healthy_records(20, 100_000), workloads.two_qubit_paulis(20, 200)
    labels = list(map(workloads.label, paulis))
    ours, theirs, _ = _race(lambda: escd.estimate(records, labels), records, paulis)
    judged, matched = (
        median(times_of(9, lambda o=observables, m=method: escd.estimate(records, o, method=m)))
        for observables, method in ((workloads.bounded(paulis), None), (labels, "matched"))
    )
    work, time, compared = speed_up("`escd.estimate`: the 200 Paulis", ours, theirs, "PennyLane")
    more = f"; {theirs / judged:.0f} with verdicts; {theirs / matched:.0f} matched, with no audit"
    return work, time, compared + more


def _estimate() -> Row:
    records, terms = workloads.healthy_records(12, 100_000), workloads.random_terms(12, 600)
    energy = [{"terms": [[workloads.label(word), weight] for word, weight in terms]}]
    words = [word for word, _ in terms]
    ours, theirs, means = _race(lambda: escd.estimate(records, energy), records, words)
    assert np.isclose(escd.estimate(records, energy)[0].mean, means @ [c for _, c in terms])
    work = "`escd.estimate`: 600 terms, 12 qubits, 100,000 records"
    return speed_up(work, ours, theirs, "PennyLane")


def _shadow() -> Row:
    records, paulis = workloads.healthy_records(20, 100_000), workloads.two_qubit_paulis(20, 200)
    monitor = {"observables": workloads.bounded(paulis)}
    auto, shadow = (
        best_of(5, lambda e=evidence: escd.detect(records, monitor | {"evidence": e}))
        for evidence in ("auto", "shadow")
    )
    compared = f"{shadow / auto:.1f} times as long as the default"
    return "the first row with `evidence: shadow`", f"{shadow * 1000:.3g} ms", compared


def rows() -> list[Row]:
    return [_detect(1), _detect(1000), _shadow(), _estimate_paulis(), _estimate()]
