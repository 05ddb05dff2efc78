"""Huang's measurement files: the qubit count, then `Z 1 Y -1 ...` a shot, qubit 0 first."""

import re
from collections.abc import Iterator

import numpy as np

from escd._record_files.file import File
from escd._record_files.text_blocks import Block, head_of, whole_lines
from escd._shots import characters
from escd._shots.jobs import Job, Shots, streamed
from escd_shared.arrays import Bytes
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt

_WORD = re.compile(r'[^\s,;"\u200b\ufeff\x1a\udca0]+')
_EIGENVALUE = re.compile(r"([-−+]?)1(\.0*)?")
_COUNT = r"^[^\w\n]*([0-9]{1,9})[^\w\n]*\n(?:[^\w\n]*+\n|#.*\n)*+[^\w\n]*[XYZxyz][^\w\n]+[0-9]"
_SHOT = r"^[^\w\n]*([XYZxyz][^\w\n]+1(\.0*)?[^\w\n]+){2}"


def recognises(head: str) -> bool:
    return re.search(f"{_COUNT}|{_SHOT}", head[:10_000], re.MULTILINE) is not None


def read(file: File) -> list[Job]:
    head = head_of(file)[:10_000]
    if (found := re.search(_COUNT, head, re.MULTILINE)) is None:
        raise InputError("it has Huang's shots, but no line above them gives the number of qubits")
    line, qubits = head.count("\n", 0, found.start()) + 1, int(found[1])
    if not 1 <= qubits <= MAX_QUBITS:
        raise InputError(
            f"the number of qubits must be 1 to {MAX_QUBITS}, not {qubits}", f"line {line}"
        )
    return streamed(_parts(file, line, qubits))


def _parts(file: File, header_line: int, qubits: int) -> Iterator[Shots]:
    for block in whole_lines(file, skip=header_line):
        if (pairs := _regular_shots(block.text, qubits)) is not None:
            lines = block.line + np.arange(len(pairs))
        elif shots := dict(_any_shots(block, qubits)):
            pairs, lines = characters.table(list(shots.values())), np.array(list(shots))
        else:
            continue
        bits = (pairs[:, 1::2] == ord("0")).view(np.uint8)
        yield Shots(bits, characters.basis_codes(pairs[:, ::2]), lines=lines)


def _regular_shots(text: str, qubits: int) -> Bytes | None:
    """A row of characters such as `Z1Y0` a shot, where 0 stands for −1; None if a line is odd."""
    if "0" in text or not text.isascii():
        return None
    data = np.frombuffer(text.encode().translate(None, b" \t"), np.uint8)
    minus = data == ord("-")
    after_minus = np.roll(minus, 1)
    if (after_minus & (data != ord("1"))).any():
        return None
    data = np.frombuffer((data - after_minus).tobytes().translate(None, b"-"), np.uint8)
    if not len(data) or len(data) % (2 * qubits + 1):
        return None
    rows = data.reshape(-1, 2 * qubits + 1)
    pairs = rows[:, :-1]
    regular = (
        (rows[:, -1] == ord("\n")).all()
        and characters.basis_codes(pairs[:, ::2]).max() <= 2
        and characters.bit_codes(pairs[:, 1::2]).max() <= 1
    )
    return pairs if regular else None


def _any_shots(block: Block, qubits: int) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(block.text.split("\n"), block.line):
        words = _WORD.findall(line.partition("#")[0])
        # Files that were joined end to end repeat the qubit count.
        if words and words != [str(qubits)]:
            try:
                yield number, _shot(words, qubits)
            except InputError as error:
                raise InputError(error.reason, f"line {number}") from None


def _shot(words: list[str], qubits: int) -> str:
    if len(words) != 2 * qubits:
        raise InputError(
            f"expected {qubits} pairs of basis and eigenvalue, as in 'Z 1 Y -1', "
            f"but found {len(words)} words"
        )
    pairs = []
    for basis, eigenvalue in zip(words[::2], words[1::2], strict=True):
        if basis not in ("X", "Y", "Z"):
            characters.check_basis(basis, 0)
            if len(basis) > 1:
                raise InputError(f"a qubit's basis is one letter, not {excerpt(basis)}")
        found = _EIGENVALUE.fullmatch(eigenvalue)
        if found is None:
            raise InputError(f"an eigenvalue is 1 or -1, not {excerpt(eigenvalue)}")
        pairs.append(basis + ("1" if found[1] in ("", "+") else "0"))
    return "".join(pairs)
