"""Query parameters: pages, records or times, and saying which ones a route ignored."""

import json
import re
from collections.abc import Callable, Coroutine, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import quote

from fastapi import Query, Request, Response
from fastapi.routing import APIRoute

from escd_api.views import Item, Page
from escd_core import limits
from escd_shared.errors import InputError, excerpt

Source = TypeVar("Source")

DEFAULT_LIMIT = 1000
Limit = Annotated[int, Query(ge=1, le=10_000, description="The most items on the page.")]
Cursor = Annotated[
    str | None, Query(pattern=r"^[0-9]{1,18}$", description="The `next` of the page before.")
]
Order = Annotated[Literal["oldest", "newest"], Query(description="Which come first.")]

_NAMES_SHOWN = 10


def page(
    found: Sequence[Source],
    limit: int,
    view: Callable[[Source], Item],
    cursor: Callable[[Source], object],
) -> Page[Item]:
    """`found` was asked for one more than `limit`, to tell whether there is another page."""
    following = str(cursor(found[limit - 1])) if len(found) > limit else None
    return Page(items=[view(each) for each in found[:limit]], next=following)


def record_or_time(text: str | None, field: str) -> int | datetime | None:
    """A time without an offset is in UTC."""
    if text is None:
        return None
    try:
        if text.isdecimal():
            return min(int(text), limits.LARGEST_INDEX)
        # The + of an offset arrives as a space, unless it was percent-encoded.
        time = datetime.fromisoformat(re.sub(r"(:[\d.]+) (?=\d)", r"\1+", text))
    except ValueError:
        cure = "give a record index, or an ISO time such as 2026-03-01T08:00:00Z"
        raise InputError(f"{cure}, not {excerpt(text)}", field) from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


class Route(APIRoute):
    """Names unknown parameters in a header, and in the reply's `warnings` if it has them.

    Refusing them would break programs that work, such as those that add one to defeat a cache.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        parts = *self.dependant.dependencies, self.dependant
        known = [parameter.alias for part in parts for parameter in part.query_params]
        cure = f"this route takes {', '.join(known) or 'none'}"

        async def handle_and_warn(request: Request) -> Response:
            response = await handle(request)
            if unknown := [name for name in request.query_params if name not in known]:
                shown = unknown[:_NAMES_SHOWN]
                names = ",".join(quote(name[:50], safe="") for name in shown)
                response.headers["escd-ignored-parameters"] = names
                _warn(response, [f"the parameter {excerpt(n)} was ignored; {cure}" for n in shown])
            return response

        return handle_and_warn


def _warn(response: Response, warnings: list[str]) -> None:
    if response.media_type == "application/json" and response.body:
        document = json.loads(bytes(response.body))
        if isinstance(document, dict) and "warnings" in document:
            document["warnings"] += warnings
            response.body = json.dumps(document).encode()
            response.headers["content-length"] = str(len(response.body))
