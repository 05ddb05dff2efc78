"""What `escd alarms` and `escd incidents` share."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import escd
from escd._commands import options, printing, remote
from escd_shared.errors import InputError, excerpt

if TYPE_CHECKING:
    from escd._client.history import History, Item

WHEN = "AGO|TIME|INDEX"
Row = dict[str, Any]


@dataclass(frozen=True)
class Listing:
    monitor: Annotated[str | None, Option(metavar="NAME", help="Only this monitor's.")] = None
    stream: Annotated[str | None, Option(metavar="NAME", help="Only those on this stream.")] = None
    until: Annotated[str | None, Option(metavar=WHEN, help="Those that had come by then.")] = None
    firing: Annotated[
        bool, Option("--firing", "--open", help="Only those that wait for their end.")
    ] = False
    last: remote.Last = None
    follow: Annotated[
        bool, Option("--follow", "-f", help="Go on printing them as they come, change and end.")
    ] = False
    count: remote.Count = None
    timeout: remote.Timeout = None
    as_json: options.Json = False

    def __post_init__(self) -> None:
        if not self.follow and (self.count, self.timeout) != (None, None):
            raise InputError("--count and --timeout go with --follow")

    def filters(self, since_as: str, since: str | None) -> Any:
        times = {since_as: _moment(since, "--since"), "until": _moment(self.until, "--until")}
        return times | {"stream": self.stream, "firing": self.firing or None}

    def require_known(self, client: "escd.Client") -> None:
        """A misspelt name must not pass for a healthy device. A deleted one still has alarms."""
        for kind in ("stream", "monitor"):
            with warnings.catch_warnings(record=True, action="always") as unknown:
                if (name := getattr(self, kind)) is not None:
                    client.alarms(last=1, **{kind: name})
            if any(each.category is UserWarning for each in unknown):
                raise InputError(f"none is named {excerpt(name)}; see `escd {kind}s`", f"--{kind}")

    def show(
        self,
        history: "History[Item]",
        row: Callable[["Item"], Row],
        line: Callable[[str, "Item"], str],
        with_more: Callable[[Iterable[Row]], Iterable[Row]] = iter,
    ) -> int:
        """Returns how many it printed, without those that it printed again.

        `with_more` may put other rows into a table.
        """
        if self.follow:
            return self._follow(history, line)
        if self.as_json:
            return printing.items_as_json(history.listed(self.last))
        count = 0

        def rows() -> Iterator[Row]:
            nonlocal count
            for each in history.listed(self.last):
                count += 1
                yield row(each)

        printing.table(with_more(rows()), f"no {history.noun}s")
        return count

    def _follow(self, history: "History[Item]", line: Callable[[str, "Item"], str]) -> int:
        after, seen = None, 0
        if self.last is not None:
            newest = list(history.listed(self.last + 1))
            after = newest[0].id if len(newest) > self.last else None
        printing.note(f"following {history.noun}s; stop with Ctrl-C")
        try:
            for kind, each in history.events(after, self.timeout):
                printing.say(line(kind, each))
                seen += kind.endswith(("raised", "opened"))
                if seen == self.count:
                    break
        except KeyboardInterrupt:
            return seen
        if self.count is not None and seen < self.count:
            raise remote.TooFewError(seen, self.count, history.noun)
        return seen


def _moment(text: str | None, option: str) -> Any:
    read = remote.record_or_time(text)
    try:
        return datetime.fromisoformat(read) if isinstance(read, str) else read
    except ValueError:
        cure = "give how long ago, such as 12h or 30m, an ISO time, or a record index"
        raise InputError(f"{cure}, not {excerpt(text)}", option) from None
