"""Bases and bits written as characters."""

import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from escd_shared.arrays import Bytes
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt

# The last is a no-break space in a Windows code page, which is not valid UTF-8.
_BLANKS = re.compile(r"[\s\u200b\ufeff\x1a\udca0]+")
_HEXADECIMAL = re.compile("0[xX][0-9a-fA-F]+")

Kind = Literal["bits", "bases"]


def without_blanks(text: str) -> str:
    return _BLANKS.sub("", text)


def table(rows: Sequence[str]) -> Bytes:
    """ASCII strings of one length, as a row of characters each."""
    return np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), -1)


def basis_codes(letters: Bytes) -> Bytes:
    """X, Y and Z in either case as 0, 1 and 2. Any other character gives more."""
    return (letters & np.uint8(0xDF)) - np.uint8(ord("X"))


def bit_codes(digits: Bytes) -> Bytes:
    """Any character but 0 and 1 gives more than 1."""
    return digits - np.uint8(ord("0"))


def plainly(strings: Sequence[str], kind: Kind, width: int) -> Bytes | None:
    """A row of codes for each string, as it is written; None if one of them is odd."""
    if not width or set(map(len, strings)) != {width} or not (text := "".join(strings)).isascii():
        return None
    codes = (bit_codes if kind == "bits" else basis_codes)(table([text])).reshape(-1, width)
    return codes if codes.max() <= (1 if kind == "bits" else 2) else None


def decoded(strings: Sequence[str], kind: Kind, width: int, place: Callable[[int], str]) -> Bytes:
    """As `plainly`, but the first odd string is refused by its `place`."""
    if (codes := plainly(strings, kind, width)) is not None:
        return codes
    for index, each in enumerate(strings):
        try:
            (check_bits if kind == "bits" else check_basis)(each, width)
        except InputError as error:
            raise InputError(error.reason, place(index)) from None
    raise AssertionError("a string that cannot be decoded fails its check")


def is_hexadecimal(text: str) -> bool:
    return _HEXADECIMAL.fullmatch(text) is not None


def from_hexadecimal(text: str, width: int) -> str:
    """A bitstring with bit 0 rightmost. It is longer than `width` if the number needs that."""
    return f"{int(text, 16):0{width}b}"


def check_basis(basis: str, qubits: int) -> None:
    """`qubits` is 0 for the first record, which sets it."""
    if not basis:
        raise InputError("the basis is missing")
    if basis.isdecimal():
        raise InputError(
            f"the basis {excerpt(basis)} is written in numbers, and tools number X, Y and Z "
            "differently; write the letters"
        )
    if wrong := basis.strip("XYZxyz"):
        raise InputError(
            f"the basis {excerpt(basis)} holds {excerpt(wrong[0])}; "
            "each qubit is measured in X, Y or Z"
        )
    if len(basis) > MAX_QUBITS:
        raise InputError(f"the basis has {len(basis)} letters; the most is {MAX_QUBITS}")
    if qubits and len(basis) != qubits:
        raise InputError(
            f"the basis {excerpt(basis)} has {len(basis)} letters, "
            f"but the first record has {qubits} qubits"
        )


class WidthError(InputError):
    """A row has too few bits, or too many."""


def check_bits(bits: str, qubits: int) -> None:
    if not bits:
        raise InputError("the bits are missing")
    if wrong := bits.strip("01"):
        raise InputError(f"the bits {excerpt(bits)} hold {excerpt(wrong[0])}; a bit is 0 or 1")
    if len(bits) != qubits:
        raise WidthError(f"there are {len(bits)} bits in {excerpt(bits)}, for {qubits} qubits")
