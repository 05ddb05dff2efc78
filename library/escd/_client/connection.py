"""HTTP to a verifier: its replies as models, and its problem documents as errors."""

import json
import ssl
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from functools import cache
from itertools import islice
from os import PathLike
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
import numpy as np
from pydantic import TypeAdapter, ValidationError

from escd._client.local_times import with_zones
from escd_api.views import Page
from escd_shared.address import Address
from escd_shared.errors import EscdError, InputError, excerpt
from escd_shared.tokens import checked_token

Reply = TypeVar("Reply")

_CONNECT_TIMEOUT = 10.0
_LONGEST_PAGE = 10_000
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


class RefusedError(InputError):
    """A 4xx reply: the request was wrong, and nothing was changed."""

    status: int = 400


class UnavailableError(EscdError):
    """A 5xx reply, or none at all. The same request may succeed later."""

    status: int | None = None
    field = ""


def route(*parts: str) -> str:
    """The path under /v1 with these parts, each of which stays one part."""
    for part in parts:
        # Servers and proxies undo the encoding of these, which would name another route.
        if not isinstance(part, str) or part in ("", ".", "..") or "/" in part:
            raise InputError(f"nothing can have the name or id {excerpt(part)}")
    return "/v1/" + "/".join(quote(part, safe="", errors="surrogatepass") for part in parts)


def warn_of(page: Page[Any]) -> None:
    """Such as of a misspelt name, whose empty list would pass for good news."""
    for warning in page.warnings:
        warnings.warn(warning, stacklevel=2)


class Connection:
    def __init__(
        self, url: str, token: str | None, ca: str | PathLike[str] | None, timeout: float
    ) -> None:
        base = _checked_url(url)
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self.timeout = timeout
        self._token = checked_token(token, "token")
        self._http = httpx.Client(
            base_url=base,
            headers={"authorization": f"Bearer {self._token}"} if self._token else None,
            verify=_tls_context(ca) if ca else base.scheme == "https",
            # A proxy from the environment would take localhost to mean itself.
            trust_env=not Address(base.host, 0).is_loopback,
            # Shorter than the server's, or a request could race with its closing the connection.
            limits=httpx.Limits(keepalive_expiry=2),
        )

    def close(self) -> None:
        self._http.close()

    def ask(self, model: type[Reply], method: str, path: str, **options: Any) -> Reply:
        response = self.send(method, path, **options)
        try:
            reply: Reply = _adapter(model).validate_json(response.content)
        except ValidationError:
            raise self._unexpected_reply(response) from None
        return reply

    def page(
        self, model: type[Reply], path: str, query: Mapping[str, Any], timeout: float | None = None
    ) -> Page[Reply]:
        return self.ask(Page[model], "GET", path, query=query, timeout=timeout)  # type: ignore[valid-type]

    def every(self, model: type[Reply], path: str, **query: Any) -> Iterator[Reply]:
        """The items of a list, from all of its pages."""
        while True:
            page = self.page(model, path, query)
            warn_of(page)
            yield from page.items
            if page.next is None:
                return
            query["cursor"] = page.next

    def history(
        self, model: type[Reply], path: str, last: int | None, **query: Any
    ) -> Iterable[Reply]:
        """Oldest first. Without `last`, each page is fetched only when it is reached."""
        if last is None:
            return self.every(model, path, **query)
        if last < 0:
            raise InputError("it must be 0 or more", "last")
        newest = self.every(model, path, order="newest", limit=min(last, _LONGEST_PAGE), **query)
        return list(islice(newest, last))[::-1]

    def send(
        self,
        method: str,
        path: str,
        *,
        body: object = None,
        query: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        if_match: str | None = None,
    ) -> httpx.Response:
        headers = {} if body is None else {"content-type": "application/json"}
        if if_match is not None:
            if not (if_match.isascii() and if_match.isprintable() and if_match.strip()):
                raise InputError(f"{excerpt(if_match)} is no monitor's etag", "if_match")
            headers["if-match"] = if_match.strip()
        timeout = self.timeout if timeout is None else timeout
        query = with_zones(query or {})
        try:
            response = self._http.request(
                method,
                path,
                params={k: _time_as_text(v) for k, v in query.items() if v is not None},
                content=None if body is None else _encoded(with_zones(body)),
                headers=headers,
                timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_TIMEOUT)),
            )
        except (UnicodeError, httpx.InvalidURL):
            raise InputError("a name or id is too long for a URL, or is not valid text") from None
        except httpx.HTTPError as error:
            raise UnavailableError(self._no_reply(error, timeout)) from None
        if not response.is_success:
            raise self._refusal(response)
        return response

    def _no_reply(self, error: httpx.HTTPError, timeout: float) -> str:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return f"the certificate of {self.url} is not trusted; give its CA's file ({error})"
        if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
            return (
                f"no verifier answers at {self.url} ({error}). "
                "Start one with `escd up`, or give its URL"
            )
        if isinstance(error, httpx.TimeoutException):
            return f"the verifier at {self.url} did not answer within {timeout:g} s"
        return (
            f"the exchange with {self.url} broke off. Check that it is a verifier's HTTP port, "
            "and whether it needs https"
        )

    def _refusal(self, response: httpx.Response) -> EscdError:
        status = response.status_code
        try:
            problem = response.json()
            detail, field = str(problem["detail"]), str(problem["field"] or "")
            reason = str(problem.get("reason") or detail)
        except (ValueError, TypeError, KeyError):
            if status < 500:
                return self._unexpected_reply(response)
            detail = reason = f"{self.url} answered {status} {response.reason_phrase}"
            field = ""
        if status == 405 or (status, detail) == (404, "Not Found"):  # of the route itself
            return self._unexpected_reply(response)
        if status == 401:
            need = "refused this token" if self._token else "needs a token"
            reason, field = f"the verifier at {self.url} {need}", "token"
            detail = f"{field}: {reason}"
        error = RefusedError(reason, field) if status < 500 else UnavailableError(detail)
        error.status, error.args = status, (detail,)
        return error

    def _unexpected_reply(self, response: httpx.Response) -> UnavailableError:
        error = UnavailableError(
            f"{self.url} answered {response.status_code}, but not as an escd verifier of this "
            "version does; check the URL"
        )
        error.status = response.status_code
        return error


def _checked_url(text: str) -> httpx.URL:
    text = text.strip()
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 65536:
            return url.copy_with(query=None, fragment=None)
    except (httpx.InvalidURL, ValueError):
        pass
    raise InputError("write it as http://HOST:PORT or https://HOST:PORT", "url")


def _tls_context(ca: str | PathLike[str]) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"cannot read certificates from {ca}: {error.strerror}", "ca") from None


def _encoded(body: object) -> str:
    try:
        return json.dumps(body, default=_json_value)
    except TypeError as error:
        raise InputError(f"it cannot be sent as JSON: {error}") from None


def _time_as_text(value: Any) -> Any:
    if isinstance(value, np.datetime64):  # whose `tolist` can give a number, as if a record's
        return str(np.datetime_as_string(value, "us", "UTC"))
    return value.isoformat() if isinstance(value, date) else value


def _json_value(value: Any) -> Any:
    if isinstance(value, date | np.datetime64):
        return _time_as_text(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, Mapping | range):
        return list(value) if isinstance(value, range) else dict(value)
    raise InputError(f"{excerpt(value)} cannot be sent as JSON")
