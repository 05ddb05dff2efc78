"""Why the archive says no, each with the status code that the contract gives it."""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa
from grpc import StatusCode

from escd_shared.database import cause_of
from escd_shared.errors import EscdError


class Refusal(EscdError):
    def __init__(self, code: StatusCode, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.code, self.cause = code, cause


class StorageError(Refusal):
    """The database failed. The transaction may or may not have been committed."""


class LeaseLostError(EscdError):
    """Another lab has taken over the stream's source."""


@contextmanager
def storage_errors() -> Iterator[None]:
    try:
        yield
    except sa.exc.SQLAlchemyError as error:
        original = getattr(error, "orig", None)
        name = getattr(original, "sqlite_errorname", None) or getattr(original, "sqlstate", None)
        if name in ("SQLITE_FULL", "53100"):
            code, what = StatusCode.RESOURCE_EXHAUSTED, "has no space left"
        elif name in ("SQLITE_CORRUPT", "SQLITE_NOTADB", "XX001"):
            code, what = StatusCode.DATA_LOSS, "is damaged"
        else:
            code, what = StatusCode.UNAVAILABLE, "cannot use its database"
        raise StorageError(code, f"the archive {what}: {cause_of(error)}") from None


def belongs_to_source(name: str) -> Refusal:
    return Refusal(
        StatusCode.FAILED_PRECONDITION,
        f"the stream {name} belongs to a source that the lab runs; use another stream name",
    )


def still_configured(name: str) -> Refusal:
    return Refusal(
        StatusCode.FAILED_PRECONDITION,
        f"the stream {name} belongs to a source that the lab runs; "
        "first take it out of lab.toml and restart the lab",
    )


def require_end(name: str, start: int, end: int) -> None:
    if start != end:
        message = f"the batch starts at record {start}, but the next record of {name} is {end}"
        raise Refusal(StatusCode.ABORTED, message)
