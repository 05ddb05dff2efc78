"""Lists, a page at a time."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, TypeVar

from fastapi import Query

from escd_verifier.rest.views import Item, Page

Source = TypeVar("Source")

DEFAULT_LIMIT = 1000

Limit = Annotated[int, Query(ge=1, le=10_000, description="The most items on the page.")]
Cursor = Annotated[
    str | None, Query(pattern=r"^[0-9]{1,18}$", description="The `next` of the page before.")
]
Order = Annotated[Literal["oldest", "newest"], Query(description="Which come first.")]


def page(
    found: Sequence[Source],
    limit: int,
    view: Callable[[Source], Item],
    cursor: Callable[[Source], object],
) -> Page[Item]:
    """`found` was asked for one more than `limit`, to tell whether there is another page."""
    following = str(cursor(found[limit - 1])) if len(found) > limit else None
    return Page(items=[view(each) for each in found[:limit]], next=following)
