"""What the verbs that talk to a verifier share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option
from typer.core import TyperGroup

import escd
from escd._client.local_times import ago, with_zone
from escd._commands import printing
from escd._commands.options import UNDECIDED_EXIT_CODE
from escd_shared.errors import EscdError

Token = Annotated[
    str | None,
    Option("--token", envvar="ESCD_TOKEN", metavar="TOKEN", help="The verifier's token."),
]
Ca = Annotated[
    Path | None, Option("--ca", envvar="ESCD_CA", metavar="PEM", help="Trust this CA for https.")
]
Lab = Annotated[
    str | None,
    Option(metavar="HOST:PORT", help="The stream's lab, if the verifier follows several."),
]
Last = Annotated[int | None, Option(min=0, metavar="N", help="List only the newest N.")]
Count = Annotated[int | None, Option(min=1, metavar="N", help="Stop after N new ones.")]
Timeout = Annotated[
    float | None,
    Option(
        min=0,
        metavar="SECONDS",
        help=f"Stop after this long, and exit with {UNDECIDED_EXIT_CODE} if --count was not met.",
    ),
]


@dataclass(frozen=True)
class Verifier:
    url: Annotated[
        str, Option("--url", envvar="ESCD_URL", metavar="URL", help="The verifier's address.")
    ] = "http://localhost:8000"
    token: Token = None
    ca: Ca = None

    def connect(self) -> "escd.Client":
        return escd.Client(self.url, self.token, ca=self.ca)


class TooFewError(EscdError):
    exit_code = UNDECIDED_EXIT_CODE

    def __init__(self, seen: int, count: int, noun: str) -> None:
        super().__init__(f"the time ran out after {seen} of {count} {noun}s")


def record_or_time(text: str | None) -> Any:
    """The verifier judges anything that is neither."""
    return int(text) if text and text.isdecimal() and len(text) < 20 else in_local_zone(text)


def in_local_zone(value: Any) -> Any:
    """Says how it has read a time that had no zone."""
    if (moment := with_zone(value)) is not value and ago(value) is None:
        printing.note(f"{value} is read as local time: {printing.printable(moment)}")
    return moment


class ListsByDefault(TyperGroup):
    """A group whose bare name means `list`, and whose options may precede the subcommand."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        at = 0
        while at < len(args) and args[at].startswith("-") and args[at] != "--help":
            at += 2 if args[at] in ("--url", "--token", "--ca") else 1
        first = args[at] if at < len(args) else "list"
        return super().parse_args(ctx, [first, *args[:at], *args[at + 1 :]])
