"""What the verbs that talk to a verifier share."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option
from typer.core import TyperGroup

from escd._client.local_times import with_zone
from escd._commands import printing
from escd_shared.errors import EscdError

if TYPE_CHECKING:
    from escd._client.client import Client

DEFAULT_URL = "http://localhost:8000"

Url = Annotated[str, Option("--url", envvar="ESCD_URL", metavar="URL", help="The verifier.")]
Token = Annotated[
    str | None,
    Option("--token", envvar="ESCD_TOKEN", metavar="TOKEN", help="The verifier's token."),
]
Ca = Annotated[
    Path | None, Option("--ca", envvar="ESCD_CA", metavar="PEM", help="Trust this CA for https.")
]
Lab = Annotated[str | None, Option(metavar="HOST:PORT", help="Which lab's, if there are several.")]
Last = Annotated[int | None, Option(min=1, metavar="N", help="Only the newest N.")]
Count = Annotated[int | None, Option(min=1, metavar="N", help="Stop after N alarms.")]
Timeout = Annotated[
    float | None,
    Option(
        min=0,
        metavar="SECONDS",
        help="Stop after this long, and exit with 4 if --count was not met.",
    ),
]


class TooFewAlarmsError(EscdError):
    exit_code = 4

    def __init__(self, seen: int, count: int, noun: str = "alarms") -> None:
        super().__init__(f"the time ran out after {seen} of {count} {noun}")


def cursor_before(last: int | None, listed: Callable[..., Sequence[Any]]) -> str | None:
    """The id to follow on from, so that only the newest `last` are printed of those stored."""
    if last is None or len(newest := listed(last=last + 1)) <= last:
        return None
    return str(newest[0].id)


def print_events(events: Iterable[tuple[bool, str]], noun: str, count: int | None) -> int:
    """Each is a line, and whether it counts. Returns how many did."""
    printing.note(f"following {noun}; stop with Ctrl-C")
    seen = 0
    try:
        for counts, line in events:
            printing.say(line)
            if (seen := seen + counts) == count:
                break
    except KeyboardInterrupt:
        return seen
    if count is not None and seen < count:
        raise TooFewAlarmsError(seen, count, noun)
    return seen


def record_or_time(text: str | None) -> Any:
    """The verifier judges anything that is neither."""
    return int(text) if text and text.isdecimal() and len(text) < 20 else in_local_zone(text)


def in_local_zone(value: Any) -> Any:
    """Says how it has read a time that had no zone."""
    if (moment := with_zone(value)) is not value:
        printing.note(f"{value} is read as local time: {printing.printable(moment)}")
    return moment


def connect(url: str, token: str | None, ca: Path | None) -> "Client":
    from escd._client.client import Client

    return Client(url, token, ca=ca)


class ListsByDefault(TyperGroup):
    """A group whose bare name means `list`, and whose options may precede the subcommand."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        at = 0
        while at < len(args) and args[at].startswith("-") and args[at] != "--help":
            at += 2 if args[at] in ("--url", "--token", "--ca") else 1
        first = args[at] if at < len(args) else "list"
        return super().parse_args(ctx, [first, *args[:at], *args[at + 1 :]])
