"""Telling users which qubit order was assumed."""


def order_taken(big_endian: bool) -> str:
    if big_endian:
        return "qubit 0 was taken to be leftmost in its strings (--qubit-order big)"
    return (
        "qubit 0 was taken to be rightmost in its strings, as in Qiskit; for the order of "
        "PennyLane, Cirq, Mitiq, Braket or Stim, pass --qubit-order big"
    )
