"""The records and observables that several benchmarks share."""

from itertools import combinations, product

import numpy as np

from escd import Records
from tests.support.born import product_records


def healthy_records(qubits: int, rounds: int, seed: int = 1, shots: int = 1) -> Records:
    """A product state in which every two-qubit Pauli is below 0.4."""
    return product_records(np.random.default_rng(seed), [[0.3, 0.5, 0.6]] * qubits, rounds, shots)


def two_qubit_paulis(qubits: int, count: int, seed: int = 2) -> list[dict[int, str]]:
    pairs, letters = combinations(range(qubits), 2), list(product("XYZ", repeat=2))
    every = [dict(zip(pair, each, strict=True)) for pair in pairs for each in letters]
    chosen = np.random.default_rng(seed).choice(len(every), count, replace=count > len(every))
    return [every[index] for index in chosen]


def random_terms(qubits: int, count: int) -> list[tuple[dict[int, str], float]]:
    """Distinct terms with weights spread evenly from 1 to 12, much as a molecule's are."""
    rng, terms = np.random.default_rng(3), {}
    while len(terms) < count:
        support = sorted(rng.choice(qubits, rng.integers(1, 13), replace=False).tolist())
        factors = tuple((qubit, "XYZ"[rng.integers(3)]) for qubit in support)
        terms[factors] = float(rng.normal()) / 2 ** len(support)
    return [(dict(factors), coefficient) for factors, coefficient in terms.items()]


def label(pauli: dict[int, str]) -> str:
    return " ".join(f"{letter}{qubit}" for qubit, letter in pauli.items())


def bounded(paulis: list[dict[int, str]]) -> list[dict[str, object]]:
    return [{"pauli": label(pauli), "max": 0.5} for pauli in paulis]
