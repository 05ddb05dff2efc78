"""Shots as users hold them, and the one way from their jobs to records.

`run.py` is that way: `ordering`, then `circuits`, `arrangement` and `rounds`.
"""


def order_taken(big_endian: bool) -> str:
    """What to tell users, since the libraries differ."""
    if big_endian:
        return "qubit 0 was taken to be leftmost in its strings (--qubit-order big)"
    return (
        "qubit 0 was taken to be rightmost in its strings, as in Qiskit; for the order of "
        "PennyLane, Cirq, Mitiq, Braket or Stim, pass --qubit-order big"
    )
