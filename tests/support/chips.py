"""A heavy-hex chip of product states, with faults whose effect on every Pauli is known."""

import itertools

import numpy as np

from escd_lab.sources.aer.lattices import lattice
from escd_shared.records import Records
from tests.support import born

QUBITS = 156
EDGES = [list(pair) for pair in lattice("heron")[1]]
EVERYTHING = [{"each": "qubit", "tolerance": 0.1}, {"each": "edge", "tolerance": 0.1}]


def grid(rows, columns):
    numbers = np.arange(rows * columns).reshape(rows, columns)
    lines = [*numbers.tolist(), *numbers.T.tolist()]
    return [pair for line in lines for pair in itertools.pairwise(line)]


def healthy():
    """Each qubit lies near X, Y or Z in turn."""
    return 0.95 * np.eye(3)[np.arange(QUBITS) % 3]


def shrunk(bloch, **factors):
    changed = bloch.copy()
    for name, factor in factors.items():
        changed[int(name[1:])] *= factor
    return changed


def values(bloch):
    single = {f"{p}{q}": bloch[q, i] for q in range(QUBITS) for i, p in enumerate("XYZ")}
    return single | {
        f"{p}{a} {r}{b}": single[f"{p}{a}"] * single[f"{r}{b}"]
        for a, b in EDGES
        for p in "XYZ"
        for r in "XYZ"
    }


def moved(bloch):
    before = values(healthy())
    return {name for name, value in values(bloch).items() if abs(value - before[name]) > 0.1}


def records(seed, *phases):
    rng = np.random.default_rng(seed)
    return Records.concatenate([born.product_records(rng, *phase) for phase in phases])
