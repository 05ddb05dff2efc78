"""How much one request or verifier may hold. Past these comes a quick refusal."""

SERVED_MATRIX_QUBITS = 10
"""Over REST. From Python a matrix may have more."""

MONITORS = 1_000
WEBHOOKS = 200
REQUESTS_AT_ONCE = 3
"""To one webhook. All webhooks together then stay within the usual 1,024 open files."""

BODY_BYTES = 64 << 20
BODY_VALUES = 3_500_000
BODY_CONTAINERS = 1_200_000
BODY_NESTING = 16
