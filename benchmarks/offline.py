"""`escd.detect` and `escd.estimate` against PennyLane's `ClassicalShadow.expval`."""

from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
import pennylane as qml

import escd
from benchmarks import workloads
from benchmarks.timing import Row, best_of, times_of

_RACES = 5


def _race(
    ours: list[Callable[[], object]], records: escd.Records, words: list[dict[int, str]]
) -> tuple[float, list[str], np.ndarray]:
    """The first one's median seconds, how many times as fast each of ours is, and their means.

    PennyLane gets the quicker of one call for all the words and one call for each. Ours are timed
    just before and after each of its runs, so that both sides meet the machine in the same state.
    """
    recipes = records.settings.repeat(records.shape.shots_per_setting, axis=0)
    shadow = qml.ClassicalShadow(records.outcomes.astype(np.int8), recipes.astype(np.int8))
    operators = [qml.pauli.PauliWord(word).operation() for word in words]
    means: list[float] = []
    theirs = min(
        lambda: shadow.expval(operators, k=1),
        lambda: means.extend(shadow.expval(each, k=1) for each in operators),
        key=lambda way: best_of(1, way),
    )
    own, ratios = [], []
    for _ in range(_RACES):
        before = [times_of(7, each) for each in ours]
        taken = best_of(1, theirs)
        own.append([median(a + times_of(7, each)) for a, each in zip(before, ours, strict=True)])
        ratios.append(taken / np.array(own[-1]))
    spreads = [f"{median(r):.0f} ({r.min():.0f} to {r.max():.0f})" for r in np.transpose(ratios)]
    return median(each[0] for each in own), spreads, np.array(means[: len(words)])


def _row(work: str, seconds: float, ratio: str, more: str = "") -> Row:
    return work, f"{seconds * 1000:.3g} ms", f"{ratio} times as fast as PennyLane{more}"


def _detect(shots: int) -> Row:
    records = workloads.healthy_records(20, 100_000 // shots, shots=shots)
    paulis = workloads.two_qubit_paulis(20, 200)
    monitor = {"observables": workloads.bounded(paulis)}
    assert escd.detect(records, monitor).records == len(records)
    ours, (ratio,), means = _race([lambda: escd.detect(records, monitor)], records, paulis)
    plain = escd.estimate(records, monitor["observables"], method="plain")
    assert np.allclose(means, [each.mean for each in plain])
    work = "`escd.detect`: 200 two-qubit Paulis, 20 qubits, 100,000 records"
    work += f", {shots:,} shots a setting" * (shots > 1)
    return _row(work, ours, ratio, " only estimates them")


def _estimate_paulis() -> Row:
    records, paulis = workloads.healthy_records(20, 100_000), workloads.two_qubit_paulis(20, 200)
    labels = list(map(workloads.label, paulis))
    ways = [
        partial(escd.estimate, records, labels),
        partial(escd.estimate, records, workloads.bounded(paulis)),
        partial(escd.estimate, records, labels, method="plain"),
    ]
    ours, (ratio, judged, plain), _ = _race(ways, records, paulis)
    more = f"; {judged} with verdicts; {plain} plain, with its audit"
    return _row("`escd.estimate`: the 200 Paulis", ours, ratio, more)


def _estimate() -> Row:
    records, terms = workloads.healthy_records(12, 100_000), workloads.random_terms(12, 600)
    energy = [{"terms": [[workloads.label(word), weight] for word, weight in terms]}]
    words = [word for word, _ in terms]
    ours, (ratio,), means = _race([lambda: escd.estimate(records, energy)], records, words)
    assert np.isclose(
        escd.estimate(records, energy, method="plain")[0].mean, means @ [c for _, c in terms]
    )
    work = "`escd.estimate`: 600 terms, 12 qubits, 100,000 records"
    return _row(work, ours, ratio)


def _shadow() -> Row:
    records, paulis = workloads.healthy_records(20, 100_000), workloads.two_qubit_paulis(20, 200)
    monitor = {"observables": workloads.bounded(paulis)}
    auto, shadow = (
        best_of(5, lambda e=evidence: escd.detect(records, monitor | {"evidence": e}))
        for evidence in ("auto", "shadow")
    )
    compared = f"{shadow / auto:.1f} times as long as the default"
    return "the first row with `evidence: shadow`", f"{shadow * 1000:.3g} ms", compared


def _learning(shots: int) -> Row:
    """Detection events at rates near 4%, as Stim's files give them; and the same as plain bits."""
    rng = np.random.default_rng(1)
    rates = rng.integers(8, 13, 2000, dtype=np.uint8)
    bits = rng.integers(0, 256, (shots, len(rates)), dtype=np.uint8) < rates
    plain = escd.Records.from_shots(bits.view(np.uint8))
    each = {"observables": [{"each": "qubit", "tolerance": 0.1, "factor": 1.5}], "baseline": "auto"}
    cases = (plain.with_layout(detectors=True), each), (plain, each)
    cases += ((cases[0][0], {"preset": "chip"}),)
    detectors, qubits, preset = (
        bits.size / best_of(3, partial(escd.detect, *c)) / 1e6 for c in cases
    )
    work = f"`escd.detect`: each of 2,000 detectors with `auto` ranges, {shots:,} shots"
    return (
        work,
        f"{detectors:.0f} million bits/s",
        f"as qubits {qubits:.0f}; the preset {preset:.0f}",
    )


def rows() -> list[Row]:
    return [
        _detect(1),
        _detect(1000),
        _shadow(),
        _estimate_paulis(),
        _estimate(),
        _learning(100_000),
        _learning(1_000_000),
    ]
