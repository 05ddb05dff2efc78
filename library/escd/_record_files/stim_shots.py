"""Stim's six formats of shots, in which qubit 0 comes first."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from escd._record_files import tables
from escd._record_files.cells import Header
from escd._record_files.file import File
from escd._record_files.text_blocks import Block, head_of, whole_lines
from escd._shots.code_circuit import CodeCircuit, stim_module
from escd._shots.jobs import Job, Shots, streamed
from escd._shots.options import Options
from escd._shots.tables import basis_table
from escd_shared.arrays import Bytes, Integers
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.records import Shape

_CELLS = 1 << 20
_SHOT, _LOGICAL = -1, 2


def _jobs(
    tables_of_bits: Iterable[Bytes], options: Options, layout: Layout = Layout(detectors=True)
) -> list[Job]:
    """They are in Z, unless users say otherwise."""
    options.order_is_used = True
    return streamed(
        Shots(bits, None if options.bases else basis_table("Z", bits.shape[1]), True, layout=layout)
        for bits in tables_of_bits
    )


def read_01(file: File) -> list[Job]:
    own = replace(file, options=Options(qubit_order="big"))
    jobs = tables.of_text(own, Header("strings", ["bits"], is_written=False))
    assert isinstance(jobs, list)
    return _jobs((each.bits for each in jobs[0].circuits[0].parts), file.options)


def _widths(file: File, kind: str) -> list[int]:
    """Those that its shots may have."""
    if file.options.bits:
        return [file.options.bits]
    if file.options.code:
        return file.options.code.widths
    raise InputError(
        f"Stim's {kind} does not say how many bits a shot has; pass --bits (bits=), or its "
        "circuit as --code (code=)"
    )


def _only(fitting: list[int], file: File) -> int:
    """Of a code's widths."""
    assert file.options.code is not None
    if not fitting:
        raise file.options.code.misfit(f"its {file.path.stat().st_size} bytes fit no such shots")
    if fitting[1:]:
        raise InputError(
            f"its shots may have {' or '.join(map(str, fitting))} bits; pass --bits (bits=)"
        )
    return fitting[0]


def read_b8(file: File) -> list[Job]:
    widths = _widths(file, "b8")
    return _jobs(_b8_tables(file, file.options.bits or _b8_width(file, widths)), file.options)


def _b8_width(file: File, widths: list[int]) -> int:
    """A shot is filled up to whole bytes with zeros, which would hardly be there by chance."""
    if not (size := file.path.stat().st_size):
        return widths[0]
    data, fitting = np.memmap(file.path, mode="r"), dict[int, int]()
    for bits in widths:
        width = -(-bits // 8)
        if not (size % width or data[width - 1 :: width].max() >> (bits - 1) % 8 + 1):
            fitting.setdefault(width, bits)
    padded = [bits for bits in fitting.values() if bits % 8]
    file.options.width_is_guessed |= not padded
    return _only(padded or [*fitting.values()], file)


def _b8_tables(file: File, bits: int) -> Iterator[Bytes]:
    width, size, done = -(-bits // 8), file.path.stat().st_size, 0
    if size % width:
        raise InputError(
            f"its {size} bytes are no whole shots of {bits} bits, which take {width} bytes each; "
            "correct --bits, or copy the file again"
        )
    with file.path.open("rb") as opened:
        while data := opened.read(min(width * (_CELLS // bits), size - done * width)):
            rows = np.frombuffer(data, np.uint8).reshape(-1, width)
            if bits % 8 and (beyond := rows[:, -1] >> bits % 8).any():
                raise InputError(
                    f"a bit past the first {bits} is set; --bits must count all that a shot has, "
                    "with any observables that Stim appended",
                    f"shot {done + np.flatnonzero(beyond)[0]}",
                )
            done += len(rows)
            yield np.unpackbits(rows, axis=1, count=bits, bitorder="little")
            file.report(done * width / size)


def read_through_stim(file: File) -> list[Job]:
    """`ptb64` or `r8`, which only their endings tell from `b8`."""
    return _jobs(_tables_through_stim(file, file.path.suffix.lower()[1:]), file.options)


def _tables_through_stim(file: File, kind: str) -> Iterator[Bytes]:
    widths, stim, read = _widths(file, kind), stim_module(f"Stim's {kind}"), {}
    for bits in widths:
        with suppress(ValueError, RuntimeError, IndexError):
            read[bits] = stim.read_shot_data_file(
                path=str(file.path), format=kind, num_detectors=bits, bit_packed=True
            )
    if file.options.bits and not read:
        raise InputError(f"it is not Stim's {kind} with {widths[0]} bits a shot; correct --bits")
    rows = read[bits := file.options.bits or _only([*read], file)]
    file.options.width_is_guessed |= kind == "ptb64" and not file.options.bits
    for start in range(0, len(rows), step := _CELLS // bits):
        yield np.unpackbits(rows[start : start + step], axis=1, count=bits, bitorder="little")


def recognises_dets(head: str) -> bool:
    form = r"\s*shot([ \t]+[DLM][0-9]+)*[ \t]*(\n\s*shot\b|\s*$)|\s*shot [DM][0-9]+\s"
    return re.match(form, head) is not None


def read_dets(file: File) -> list[Job]:
    """Shots list either detectors or measurements. In `hits` they list bare numbers.

    Logical observables follow them, as in Stim's other formats.
    """
    letter = "M" if re.search(r"\sM[0-9]", head_of(file)) else "D"
    named = (set(re.findall(r"L([0-9]{1,9})\b", block.text)) for block in whole_lines(file))
    logicals = 1 + max((int(number) for own in named for number in own), default=-1)
    if (bits := file.options.bits) is None:
        bits = 1 + max((int(hits.max(initial=0)) for _, hits in _hits(file, letter)), default=0)
        if code := file.options.code:
            bits, logicals = _widths_by_code(code, file, letter, bits, logicals)
        else:
            file.options.warn(
                f"it does not say how many bits a shot has, so it was taken to end at "
                f"{letter}{bits - 1}, the highest that is named; if there are more, pass --bits "
                "(bits=)"
            )
    layout = Layout(
        detectors=letter == "D", first_logical=bits if logicals and letter == "D" else 0
    )
    return _jobs(
        _dets_tables(file, letter, bits, Shape(bits + logicals).qubits), file.options, layout
    )


def _widths_by_code(
    code: CodeCircuit, file: File, letter: str, bits: int, logicals: int
) -> tuple[int, int]:
    """From the least that the file needs, of `bits` and of the `logicals` that follow."""
    widths = [code.measurements if letter == "M" else code.detectors]
    widths = code.widths if file.path.suffix.lower() == ".hits" else widths
    if bits > widths[-1] or logicals > code.logicals:
        raise code.misfit(
            f"it has {letter}{bits - 1}" + (f" and L{logicals - 1}" if logicals else "")
        )
    return min(each for each in widths if each >= bits), logicals and code.logicals


def _dets_tables(file: File, letter: str, bits: int, width: int) -> Iterator[Bytes]:
    for block, hits in _hits(file, letter):
        if (highest := hits.max(initial=0)) >= bits:
            before = re.split(f"{letter}0*{highest}\\b", block.text, maxsplit=1)[0]
            raise InputError(
                f"it has {letter}{highest}, but --bits is {bits}",
                f"line {block.line + before.count(chr(10))}",
            )
        starts, step = np.append(np.flatnonzero(hits == _SHOT), len(hits)), _CELLS // width
        for first in range(0, len(starts) - 1, step):
            own = hits[starts[first] : starts[min(first + step, len(starts) - 1)]]
            rows, fired = np.cumsum(own == _SHOT) - 1, own != _SHOT
            outcomes = np.zeros((rows[-1] + 1, width), np.uint8)
            columns = np.where(own < _SHOT, bits - own - _LOGICAL, own)
            outcomes[rows[fired], columns[fired]] = 1
            yield outcomes


def _hits(file: File, letter: str) -> Iterator[tuple[Block, Integers]]:
    """`_SHOT` for each shot, and then the numbers of its bits that are 1.

    The logical observable n stands as −(_LOGICAL + n).
    """
    shot = rf"[ \t]*+(?:shot(?:[ \t]++[{letter}L][0-9]{{1,9}}+)*+[ \t]*+)?"
    for block in whole_lines(file):
        text = block.text.replace("\ufeff", "").replace("\x1a", "").replace("\xa0", " ")
        if file.path.suffix.lower() == ".hits":
            listed = re.sub(" *,? *([0-9]+)", r" D\1", text.removesuffix("\n"))
            text = "shot" + listed.replace("\n", "\nshot")
        lines = re.match(rf"(?:{shot}(?:\n|\Z))*+", text)
        if lines is None or lines.end() < len(text):
            above = text.count("\n", 0, lines.end() if lines else 0)
            raise InputError(
                f"expected a shot such as 'shot {letter}0 {letter}3', or '0,3' in a .hits file, "
                f"not {excerpt(block.text.split(chr(10))[above])}",
                f"line {block.line + above}",
            )
        numbers = re.sub("L([0-9]+)", lambda found: str(-_LOGICAL - int(found[1])), text)
        numbers = numbers.replace("shot", str(_SHOT)).replace(letter, "").strip()
        hits = np.fromstring(numbers, np.int64, sep=" ") if numbers else np.zeros(0, np.int64)
        yield Block(text, block.line), hits
