"""Text that users saved, and the small words that every message is made of."""

from collections.abc import Sequence
from datetime import UTC, datetime
from json import detect_encoding
from pathlib import Path

from escd_shared.errors import InputError

_UNITS = {"d": 86_400, "h": 3600, "min": 60, "s": 1}
_YEAR = 365 * 86_400


def read_text(path: Path) -> str:
    """A whole, small file, with Unix line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return decoded(data, path)


def decoded(data: bytes, path: Path) -> str:
    """The content of the file at `path`, with Unix line ends."""
    try:
        text = data.decode(detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not valid text; "
            "save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def one_line(text: str) -> str:
    """With control, separator and direction characters spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Such as "1 qubit" or "2,000 records"."""
    return f"{count:,} {plural(noun, count)}"


def listed(items: Sequence[object], most: int, separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    shown = separator.join(map(str, items[:most]))
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def listed_names(names: Sequence[str]) -> str:
    return listed([repr(name) for name in names], 3)


def duration(seconds: float) -> str:
    """Such as "0.25 s", "3 min 5 s", "2 d 4 h" or "32 years"."""
    if seconds < 59.5:
        return f"{seconds:.3g} s"
    if seconds >= 2 * _YEAR:
        return f"{seconds / _YEAR:.3g} years"
    parts, rest = list[str](), round(seconds)
    for unit, length in _UNITS.items():
        count, rest = divmod(rest, length)
        if count or parts:
            parts.append(f"{count} {unit}")
    return " ".join(parts[:2])


def in_utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
