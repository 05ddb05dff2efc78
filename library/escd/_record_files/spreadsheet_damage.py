"""What a spreadsheet does to bits that it takes for a number: mend it, or say that it is lost."""

import re

import numpy as np

from escd._shots import characters
from escd_shared.arrays import Bytes, Integers
from escd_shared.errors import InputError, excerpt

_KEPT_DIGITS = 15
_CURE = "go back to the original file, or load the bits column into the spreadsheet as text"
_SCIENTIFIC = re.compile(r"[0-9]+([.,][0-9]*)?[eE][-+]?[0-9]+")
# "1.000" is a thousand, and so four bits; "1.0" and "1.00" are one.
_FORMATTED = re.compile(r"([01]+|1[01]{0,2}(?:[.,'’][01]{3})+)(?:[.,]00?)?")


def plain(cell: str) -> str:
    """A cell without blanks, and without the marks that keep it text: '0010 and ="0010"."""
    if cell.isalnum():
        return cell
    cell = characters.without_blanks(cell)
    return (cell[1:] if cell.startswith('="') else cell).strip("\"'")


def bits_of(cell: str, qubits: int) -> str:
    """A cell's bits. They are fewer than `qubits` only if leading zeros can have been dropped."""
    bits = plain(cell)
    if bits.strip("01"):
        if _SCIENTIFIC.fullmatch(bits):
            raise InputError(
                f"a spreadsheet has turned the bits into the number {excerpt(bits)}, "
                f"so bits are lost; {_CURE}"
            )
        if formatted := _FORMATTED.fullmatch(bits):
            bits = re.sub("[^01]", "", formatted[1])
    number_like = bits == "0" or bits.startswith("1")
    characters.check_bits(bits, len(bits) if number_like and len(bits) < qubits else qubits)
    return bits


def refuse_rounded(bits: Bytes, lines: Integers, suspected: bool) -> None:
    """Refuse rows in which every digit after the 15th significant one is 0.

    In a random basis a qubit gives 1 with a chance of at least 0.21, so 100 such rows are proof.
    Far fewer do where lost leading zeros show that the bits were taken for numbers.
    """
    qubits = bits.shape[1]
    if qubits <= _KEPT_DIGITS:
        return
    first, last = bits.argmax(axis=1), qubits - 1 - bits[:, ::-1].argmax(axis=1)
    beyond = (qubits - first - _KEPT_DIGITS).clip(0) * bits.any(axis=1)
    long = np.flatnonzero(beyond)
    if (last - first)[long].max(initial=0) >= _KEPT_DIGITS:
        return
    if len(long) >= 100 or (suspected and beyond.sum() >= 12):
        raise InputError(
            f"here and below, every digit after the 15th is 0: a spreadsheet has rounded the bits "
            f"as numbers, so bits are lost; {_CURE}",
            f"line {lines[long[0]]}",
        )
