"""Outcomes such as `0x5`, as Qiskit writes them. Bit 0 is the lowest; leading zeros are lost."""

from collections.abc import Iterable

from escd._record_files.piece import Options
from escd_shared.errors import InputError


def width(outcomes: Iterable[str], options: Options) -> int:
    letters = len((options.bases or "").replace(" ", ""))
    if options.bits or letters > 1:
        return options.bits or letters
    least = max(max(int(each, 16) for each in outcomes).bit_length(), 1)
    options.warn(
        f"hexadecimal outcomes do not say how many bits a shot has, so {least} were taken, which "
        "is what the largest needs; if there are more, pass --bits (bits=)"
    )
    return least


def refuse_other_order(options: Options) -> None:
    if options.big_endian:
        raise InputError(
            "in a hexadecimal outcome, qubit 0 is the lowest bit; leave out --qubit-order big"
        )
