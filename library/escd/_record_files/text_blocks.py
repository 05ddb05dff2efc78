"""A large text file in blocks, whatever its encoding and line ends."""

import io
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from json import detect_encoding
from pathlib import Path

from escd_shared.errors import InputError

BLOCK = 1 << 20
MAX_LINE = 1 << 20
_TITLE_LINES = 200


@dataclass(frozen=True)
class Block:
    text: str
    line: int
    """The number of the line in which the text starts."""
    progress: float


def first_lines(head: str) -> list[str]:
    """Those among which a table must begin, below any titles."""
    return head.split("\n", _TITLE_LINES)[:_TITLE_LINES]


def chunks(path: Path) -> Generator[Block, None, None]:
    """The text with Unix line ends, cut anywhere."""
    size, line = path.stat().st_size, 1
    with path.open("rb") as raw:
        encoding = detect_encoding(raw.peek(4))
        # Bytes of an unknown code page do no harm in a title or a note, and are refused elsewhere.
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        with io.TextIOWrapper(raw, encoding, errors) as file:
            while text := file.read(BLOCK):
                yield Block(text, line, raw.tell() / max(size, 1))
                line += text.count("\n")


def whole_lines(path: Path, *, skip: int, quoted: bool = False) -> Iterator[Block]:
    """The text after `skip` lines, cut between lines. Only the last block can lack its line end.

    With `quoted`, a line end inside double quotes is no place to cut.
    """
    rest, line = "", 1
    for chunk in chunks(path):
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
            yield Block(text, line, chunk.progress)
            line += text.count("\n")
    if rest and line > skip:
        yield Block(rest, line, 1.0)


def _outside_quotes(text: str, cut: int) -> int:
    end, quotes = cut, text.count('"', 0, cut)
    # A quote that has been open for this long is a stray one.
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        start = text.rfind("\n", 0, end - 1) + 1
        end, quotes = start, quotes - text.count('"', start, end)
    return cut
