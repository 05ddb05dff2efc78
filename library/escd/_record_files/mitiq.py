"""Mitiq's shadows as JSON: `[[bitstrings], [Pauli strings]]`, with qubit 0 leftmost."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from escd._record_files.file import File
from escd._record_files.shelf import Shelved
from escd._record_files.text_blocks import MAX_LINE, chunks
from escd._shots import characters
from escd._shots.jobs import Job, Shots, streamed
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt

_FORM = 'Mitiq\'s records are two lists, as in [["01", "11"], ["XZ", "YY"]]'
_PREAMBLE = r"(?:[\s\ufeff]|(?://|#).*+)*+"
_BRACKETS = "[[],[]]", "[[],[],]"


def recognises(head: str) -> bool:
    """Two lists of strings, and not pairs of a basis and its counts."""
    return re.match(rf'{_PREAMBLE}\[\s*\[\s*+(?!"[^"]*"\s*,\s*\{{|[\[{{0-9tf])', head) is not None


def read(file: File) -> list[Job]:
    return streamed(_parts(file))


def _parts(file: File) -> Iterator[Shots]:
    """A record's two halves lie far apart, so the bits wait on the shelf."""
    shots, done = Shelved(file, ()), 0
    for is_second, texts in groupby(_insides(file), itemgetter(0)):
        if not is_second:
            shots = Shelved(file, map(Shots, _codes(texts, "bits")))
        for bases in _codes(texts, "bases") if is_second else ():
            if (done := done + len(bases)) <= shots.count:
                bits = shots.taken(np.arange(done - len(bases), done)).bits
                if bits.shape != bases.shape:
                    sizes = f"{bits.shape[1]} characters and the Pauli strings {bases.shape[1]}"
                    raise InputError(f"the bitstrings have {sizes}")
                yield Shots(bits, bases)
    if done != shots.count:
        raise InputError(f"there are {shots.count} bitstrings but {done} Pauli strings")


def _insides(file: File) -> Iterator[tuple[bool, str]]:
    """Whole items with no blanks, and whether they are of the second list."""
    outside = rest = ""
    for chunk in chunks(file):
        text = chunk.text if outside else re.sub(_PREAMBLE, "", chunk.text, count=1)
        text = rest + "".join(text.replace("\x1a", "").split())
        cut = max(map(text.rfind, "[],")) + 1
        for piece in re.findall(r"[^\[\]]+|.", text[:cut]):
            if outside.endswith(("[[", ",[")) and piece not in "[]":
                yield outside != "[[", piece
            else:
                outside += piece
            if not any(each.startswith(outside) for each in _BRACKETS):
                raise InputError(f"{excerpt(piece, 20)} is out of place; {_FORM}")
        if len(rest := text[cut:]) > MAX_LINE:
            break
    if rest or outside not in _BRACKETS:
        raise InputError(f"it is cut short, or more follows; {_FORM}")


def _codes(texts: Iterable[tuple[bool, str]], kind: characters.Kind) -> Iterator[Bytes]:
    noun, width, done = "bitstring" if kind == "bits" else "Pauli string", 0, 0
    for _, text in texts:
        items = text.removesuffix(",").split(",")
        strings = [each[1:-1] for each in items]
        if text.removesuffix(",") != '"' + '","'.join(strings) + '"':
            odd = next(n for n, each in enumerate(items) if each != f'"{strings[n]}"')
            reason = f"{excerpt(items[odd])} is no string in double quotes; {_FORM}"
            raise InputError(reason, f"{noun} {done + odd + 1}")
        if kind == "bits" and strings[0].isalpha():
            raise InputError(f"{excerpt(strings[0])} is no bitstring; {_FORM}")
        width = width or len(strings[0])
        yield characters.decoded(strings, kind, width, lambda n: f"{noun} {done + n + 1}")  # noqa: B023
        done += len(strings)
