"""Stim's `b8` and `dets`, in which qubit 0 comes first. Its `01` is read as rows of bits."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from escd._record_files.piece import Contents, Options, Piece, fixed_piece
from escd._record_files.text_blocks import Block, whole_lines
from escd_shared.arrays import Integers
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.records import Shape

DETECTORS = Layout(detectors=True)

_CELLS = 1 << 20
_SHOT = -1


def in_z(options: Options) -> Options:
    return replace(options, bases=options.bases or "Z")


def read_b8(path: Path, options: Options) -> Contents:
    if options.bits is None:
        raise InputError("Stim's b8 does not say how many bits a shot has; pass --bits (bits=)")
    return Contents("Stim's b8", _b8_pieces(path, options.bits, in_z(options)), takes_order=True)


def _b8_pieces(path: Path, bits: int, options: Options) -> Iterator[Piece]:
    width, size, done = -(-bits // 8), path.stat().st_size, 0
    if size % width:
        raise InputError(
            f"its {size} bytes are no whole shots of {bits} bits, which take {width} bytes each; "
            "correct --bits, or copy the file again"
        )
    with path.open("rb") as file:
        while data := file.read(min(width * (_CELLS // bits), size - done * width)):
            rows = np.frombuffer(data, np.uint8).reshape(-1, width)
            if bits % 8 and (beyond := rows[:, -1] >> bits % 8).any():
                raise InputError(
                    f"a bit past the first {bits} is set; --bits must count all that a shot has, "
                    "with any observables that Stim appended",
                    f"shot {done + np.flatnonzero(beyond)[0]}",
                )
            done += len(rows)
            outcomes = np.unpackbits(rows, axis=1, count=bits, bitorder="little")
            yield fixed_piece(outcomes, options, done * width / size, layout=DETECTORS)


def recognises_dets(head: str) -> bool:
    return (
        re.match(r"\s*shot([ \t]+[DLM][0-9]+)*[ \t]*(\n\s*shot\b|\s*$)|\s*shot [DM][0-9]+\s", head)
        is not None
    )


def read_dets(path: Path, head: str, options: Options) -> Contents:
    """Shots list either detectors, or measurements."""
    letter = "M" if re.search(r"\sM[0-9]", head) else "D"
    if (bits := options.bits) is None:
        blocks = whole_lines(path, skip=0)
        bits = 1 + max(int(_hits(each, letter, options).max(initial=0)) for each in blocks)
        options.warn(
            f"Stim's dets does not say how many bits a shot has, so it was taken to end at "
            f"{letter}{bits - 1}, the highest that is named; if there are more, pass --bits (bits=)"
        )
    pieces = _dets_pieces(path, letter, Shape(bits).qubits, in_z(options))
    return Contents("Stim's dets", pieces, takes_order=True)


def _dets_pieces(path: Path, letter: str, bits: int, options: Options) -> Iterator[Piece]:
    layout, step = Layout(detectors=letter == "D"), _CELLS // bits
    for block in whole_lines(path, skip=0):
        hits = _hits(block, letter, options)
        if (highest := hits.max(initial=0)) >= bits:
            before = re.split(f"{letter}0*{highest}\\b", block.text, maxsplit=1)[0]
            raise InputError(
                f"it has {letter}{highest}, but --bits is {bits}",
                f"line {block.line + before.count(chr(10))}",
            )
        starts = np.append(np.flatnonzero(hits == _SHOT), len(hits))
        for first in range(0, len(starts) - 1, step):
            own = hits[starts[first] : starts[min(first + step, len(starts) - 1)]]
            rows, fired = np.cumsum(own == _SHOT) - 1, own != _SHOT
            outcomes = np.zeros((rows[-1] + 1, bits), np.uint8)
            outcomes[rows[fired], own[fired]] = 1
            yield fixed_piece(outcomes, options, block.progress, layout=layout)


def _hits(block: Block, letter: str, options: Options) -> Integers:
    """`_SHOT` for each shot, and then the numbers of its bits that are 1."""
    text = block.text.replace("\ufeff", "").replace("\x1a", "").replace("\xa0", " ")
    lines = re.match(
        rf"(?:[ \t]*+(?:shot(?:[ \t]++[{letter}L][0-9]{{1,9}}+)*+[ \t]*+)?(?:\n|\Z))*+", text
    )
    if lines is None or lines.end() < len(text):
        good = text[: lines.end() if lines else 0]
        raise InputError(
            f"expected a shot such as 'shot {letter}0 {letter}3', not "
            f"{excerpt(text[len(good) :].partition(chr(10))[0])}",
            f"line {block.line + good.count(chr(10))}",
        )
    if "L" in text:
        options.warn("its logical observables (L0 and so on) are no detectors, and were left out")
        text = re.sub("L[0-9]+", "", text)
    numbers = text.replace("shot", str(_SHOT)).replace(letter, "").strip()
    return np.fromstring(numbers, np.int64, sep=" ") if numbers else np.zeros(0, np.int64)
