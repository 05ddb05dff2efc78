"""Mitiq's shadows as JSON: `[[bitstrings], [Pauli strings]]`, with qubit 0 leftmost."""

import re
from collections.abc import Iterator

import numpy as np

from escd._record_files.file import File
from escd._record_files.shelf import Shelved
from escd._record_files.text_blocks import MAX_LINE, Block, chunks
from escd._shots import characters
from escd._shots.jobs import Job, Shots, streamed
from escd_shared.arrays import Bytes
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt

_FORM = 'Mitiq\'s records are two lists, as in [["01", "11"], ["XZ", "YY"]]'
_PREAMBLE = r"(?:[\s\ufeff]|(?://|#).*+)*+"
_QUOTED = re.compile(r'"([^"]*)"')


def recognises(head: str) -> bool:
    """Two lists of strings, and not pairs of a basis and its counts."""
    return re.match(rf'{_PREAMBLE}\[\s*\[\s*+(?!"[^"]*"\s*,\s*\{{|[\[{{0-9tf])', head) is not None


def read(file: File) -> list[Job]:
    return streamed(_parts(file))


def _parts(file: File) -> Iterator[Shots]:
    """A record's two halves lie far apart, so the bits wait on the shelf."""
    cursor, done = _Cursor(file), 0
    cursor.expect("[")
    shots = Shelved(file, map(Shots, _strings(cursor.items(), "bitstring")))
    cursor.expect(",")
    for bases in _strings(cursor.items(), "Pauli string"):
        if (done := done + len(bases)) <= shots.count:
            bits = shots.taken(np.arange(done - len(bases), done)).bits
            if bits.shape != bases.shape:
                sizes = f"{bits.shape[1]} characters and the Pauli strings {bases.shape[1]}"
                raise InputError(f"the bitstrings have {sizes}")
            yield Shots(bits, bases)
    if done != shots.count:
        raise InputError(f"there are {shots.count} bitstrings but {done} Pauli strings")
    cursor.accept(",")
    cursor.expect("]")
    cursor.expect("")


class _Cursor:
    def __init__(self, file: File) -> None:
        self._chunks, self._text, self._line = chunks(file), "", 1
        self._refill()
        if comments := re.match(_PREAMBLE, self._text):
            self._take(comments.end())

    def expect(self, mark: str) -> None:
        """Pass blanks and then `mark`, which is empty for the end of the file."""
        if not self.accept(mark):
            found = excerpt(self._text, 20) if self._text else "the end of the file"
            raise InputError(
                f"expected {repr(mark) if mark else 'the end of the file'} but found {found}; "
                f"{_FORM}",
                f"line {self._line}",
            )

    def accept(self, mark: str) -> bool:
        while True:
            self._take(len(self._text) - len(self._text.lstrip(" \t\n\xa0\ufeff\x1a")))
            if self._text or not self._refill():
                break
        found = self._text[:1] == mark
        self._take(int(found))
        return found

    def items(self) -> Iterator[Block]:
        """The inside of a list of strings, in blocks that end with an item."""
        self.expect("[")
        while (end := self._text.find("]")) < 0:
            yield self._take(self._text.rfind(",") + 1)
            if len(self._text) > MAX_LINE or not self._refill():
                line = self._line + self._text.count("\n")
                raise InputError("the list is not closed; the file is cut short", f"line {line}")
        yield self._take(end)
        self.expect("]")

    def _take(self, size: int) -> Block:
        block = Block(self._text[:size], self._line)
        self._text = self._text[size:]
        self._line += block.text.count("\n")
        return block

    def _refill(self) -> bool:
        if chunk := next(self._chunks, None):
            self._text += chunk.text
        return chunk is not None


def _strings(blocks: Iterator[Block], kind: str) -> Iterator[Bytes]:
    qubits = done = 0
    decode, largest = (
        (characters.bit_codes, 1) if kind == "bitstring" else (characters.basis_codes, 2)
    )
    for block in blocks:
        rows = _regular_strings(block.text, qubits)
        if rows is None or (codes := decode(rows)).max() > largest:
            strings = _any_strings(block, kind, qubits, done)
            if not strings:
                continue
            codes = decode(characters.table(strings))
        qubits, done = codes.shape[1], done + len(codes)
        yield codes


def _regular_strings(text: str, qubits: int) -> Bytes | None:
    data = text.encode(errors="replace").translate(None, b" \t\n").removesuffix(b",") + b","
    qubits = qubits or data.find(b",") - 2
    if not 1 <= qubits <= MAX_QUBITS or len(data) % (qubits + 3):
        return None
    rows = np.frombuffer(data, np.uint8).reshape(-1, qubits + 3)
    return rows[:, 1:-2] if (rows[:, [0, -2, -1]] == list(b'"",')).all() else None


def _any_strings(block: Block, kind: str, qubits: int, done: int) -> list[str]:
    items = block.text.split(",")
    if not characters.without_blanks(items[-1]):
        items.pop()
    strings: list[str] = []
    for item in items:
        try:
            strings.append(_string(characters.without_blanks(item), kind, qubits))
        except InputError as error:
            before = ",".join([*items[: len(strings)], item.removesuffix(item.lstrip())])
            line = block.line + before.count("\n")
            place = f"line {line}, {kind} {done + len(strings) + 1}"
            raise InputError(error.reason, place) from None
        qubits = len(strings[0])
    return strings


def _string(item: str, kind: str, qubits: int) -> str:
    found = _QUOTED.fullmatch(item)
    if found is None:
        raise InputError(f"{excerpt(item)} is no string in double quotes; {_FORM}")
    text = found[1]
    if kind != "bitstring":
        characters.check_basis(text, qubits)
    elif text.isalpha():
        raise InputError(f"{excerpt(text)} is no bitstring; {_FORM}")
    else:
        characters.check_bits(text, qubits or min(len(text), MAX_QUBITS))
    return text
