"""`escd.detect` and `escd.estimate` against PennyLane's `ClassicalShadow.expval`."""

import numpy as np
import pennylane as qml

import escd
from benchmarks import workloads
from benchmarks.timing import Row, best_of, speed_up


def _pennylane(records: escd.Records, words: list[dict[int, str]]) -> tuple[float, np.ndarray]:
    """Seconds and means, by the quicker of one call for all the words and one call for each."""
    shadow = qml.ClassicalShadow(records.outcomes.astype(np.int8), records.settings.astype(np.int8))
    operators = [qml.pauli.PauliWord(word).operation() for word in words]
    means: list[float] = []
    together = best_of(1, lambda: shadow.expval(operators, k=1))
    apart = best_of(1, lambda: means.extend(shadow.expval(each, k=1) for each in operators))
    return min(together, apart), np.array(means)


def _detect() -> Row:
    records, paulis = workloads.healthy_records(20, 100_000), workloads.two_qubit_paulis(20, 200)
    monitor = {"observables": workloads.bounded(paulis)}
    assert escd.detect(records, monitor).records == len(records)
    theirs, means = _pennylane(records, paulis)
    assert np.allclose(
        means, [each.mean for each in escd.estimate(records, monitor["observables"])]
    )
    ours = best_of(7, lambda: escd.detect(records, monitor))
    work = "`escd.detect`: 200 two-qubit Paulis, 20 qubits, 100,000 records"
    return speed_up(work, ours, theirs, "PennyLane, estimates only", 100)


def _estimate() -> Row:
    records, terms = workloads.healthy_records(12, 100_000), workloads.random_terms(12, 600)
    energy = [{"terms": [[workloads.label(word), weight] for word, weight in terms]}]
    theirs, means = _pennylane(records, [word for word, _ in terms])
    assert np.isclose(escd.estimate(records, energy)[0].mean, means @ [c for _, c in terms])
    ours = best_of(7, lambda: escd.estimate(records, energy))
    work = "`escd.estimate`: 600 terms, 12 qubits, 100,000 records"
    return speed_up(work, ours, theirs, "PennyLane", 200)


def rows() -> list[Row]:
    return [_detect(), _estimate()]
