"""How much one monitor may hold. Past these comes a quick refusal."""

OBSERVABLES = 50_000
CBCE_OBSERVABLES = 1_000
"""CBCE keeps about 20 times the state of the mixture, and all of it is written at a checkpoint."""

TERMS = 100_000
PAULI_FACTORS = 5_000_000
"""Non-identity letters in all the terms of one observable set."""

LOCAL_WEIGHT = 200
"""Keeps 3^weight, and its square, well inside a float64."""

DENSE_QUBITS = 12

DENSE_ENTRIES = 2**24 + 2**21
"""Amplitudes and matrix entries in one observable set."""

MAGNITUDE = 1e30
SMALLEST_ALPHA = 1e-30
LARGEST_INDEX = 2**53
NAME_LENGTH = 200
