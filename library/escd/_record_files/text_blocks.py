"""A large text file in blocks, whatever its encoding and line ends."""

import io
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from json import detect_encoding

from escd._record_files.file import File
from escd_shared.errors import InputError

BLOCK = 1 << 20
MAX_LINE = 1 << 20
_TITLE_LINES = 200


@dataclass(frozen=True)
class Block:
    text: str
    line: int
    """The number of the line in which the text starts."""


def head_of(file: File) -> str:
    with closing(chunks(replace(file, report=lambda _share: None))) as blocks:
        return next((block.text for block in blocks), "")


def first_lines(head: str) -> list[str]:
    """Those among which a table must begin, below any titles."""
    return head.split("\n", _TITLE_LINES)[:_TITLE_LINES]


def chunks(file: File) -> Generator[Block, None, None]:
    """The text with Unix line ends, cut anywhere."""
    size, line = file.path.stat().st_size, 1
    with file.path.open("rb") as raw:
        encoding = detect_encoding(raw.peek(4))
        # Bytes of an unknown code page do no harm in a title or a note, and are refused elsewhere.
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        with io.TextIOWrapper(raw, encoding, errors) as decoded:
            while text := decoded.read(BLOCK):
                yield Block(text, line)
                file.report(raw.tell() / max(size, 1))
                line += text.count("\n")


def whole_lines(file: File, *, skip: int = 0, quoted: bool = False) -> Iterator[Block]:
    """The text after `skip` lines, cut between lines. Only the last block can lack its line end.

    With `quoted`, a line end inside double quotes is no place to cut.
    """
    rest, line = "", 1
    for chunk in chunks(file):
        text = rest + chunk.text
        cut = text.rfind("\n") + 1
        if len(text) - cut > MAX_LINE:
            line += text.count("\n")
            raise InputError(f"it is over {MAX_LINE} characters long", f"line {line}")
        if quoted and '"' in text:
            cut = _outside_quotes(text, cut)
        text, rest = text[:cut], text[cut:]
        if line <= skip:
            *skipped, text = text.split("\n", skip - line + 1)
            line += len(skipped)
        if text:
            yield Block(text, line)
            line += text.count("\n")
    if rest and line > skip:
        yield Block(rest, line)


def _outside_quotes(text: str, cut: int) -> int:
    end, quotes = cut, text.count('"', 0, cut)
    # A quote that has been open for this long is a stray one.
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        start = text.rfind("\n", 0, end - 1) + 1
        end, quotes = start, quotes - text.count('"', start, end)
    return cut
