"""How much one monitor, request or verifier may hold. Past these comes a quick refusal."""

OBSERVABLES = 10_000
CBCE_OBSERVABLES = 1_000
"""CBCE keeps about 20 times the state of the mixture, and all of it is written at a checkpoint."""

TERMS = 100_000
PAULI_FACTORS = 5_000_000
"""Non-identity letters in all the terms of one observable set."""

LOCAL_WEIGHT = 200
"""Keeps 3^weight, and its square, well inside a float64."""

DENSE_QUBITS = 12
SERVED_MATRIX_QUBITS = 10
"""Over REST. From Python a matrix may have `DENSE_QUBITS`."""

DENSE_ENTRIES = 2**24 + 2**21
"""Amplitudes and matrix entries in one observable set."""

MAGNITUDE = 1e30
SMALLEST_ALPHA = 1e-30
LARGEST_INDEX = 2**53
NAME_LENGTH = 200

MONITORS = 1_000
WEBHOOKS = 200
REQUESTS_AT_ONCE = 3
"""To one webhook. All webhooks together then stay within the usual 1,024 open files."""

BODY_BYTES = 64 << 20
BODY_VALUES = 3_500_000
BODY_CONTAINERS = 1_200_000
BODY_NESTING = 16
