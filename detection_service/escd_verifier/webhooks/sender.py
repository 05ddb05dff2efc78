"""One signed attempt at one delivery."""

import asyncio
import ipaddress
import re
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime

import httpx
from standardwebhooks import Webhook

from escd_shared.errors import InputError
from escd_verifier import limits
from escd_verifier.store.retries import TIMEOUT, Outcome, parse_retry_after
from escd_verifier.webhooks.guard import Guard, IpAddress, host_of

_CONNECT_TIMEOUT, _CAUSE_TIMEOUT = 4.0, 1.0

_CAUSE_BYTES = 80
_CAUSE = re.compile(rb"[\w .-]+")
"""Such as Slack's no_service. Showing more would let a webhook read pages of a private network."""


class Sender:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        self._tls = httpx.create_ssl_context()
        # A lookup that hangs keeps its thread, so these are not shared with other work.
        self._lookups = ThreadPoolExecutor(
            (limits.REQUESTS_AT_ONCE + 1) * limits.WEBHOOKS, "lookup"
        )

    async def send(
        self, url: str, secret: str, message_id: str, body: str, *, is_slack: bool = False
    ) -> Outcome:
        """Errors never quote the URL: its path may be a secret."""
        now = datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "user-agent": "escd",
            "accept-encoding": "identity",
            "webhook-id": message_id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": Webhook(secret).sign(message_id, now, body),
        }
        try:
            async with asyncio.timeout(TIMEOUT):
                target = self._guard.checked_url(url)
                response, cause = await self._post(target, headers, body.encode())
        except InputError as error:
            return Outcome(error=f"refused: {error.reason}")
        except (TimeoutError, httpx.TimeoutException):
            return Outcome(error="the receiver did not answer in time")
        except (socket.gaierror, UnicodeError):
            return Outcome(error="the receiver's host name does not resolve")
        except (httpx.ConnectError, ssl.SSLError) as error:
            return Outcome(error=f"could not connect: {error}"[:200])
        except (httpx.HTTPError, OSError) as error:
            return Outcome(error=f"the exchange broke off ({type(error).__name__})")
        if response.is_success:
            return Outcome(response.status_code)
        hint = "; redirects are not followed" if response.is_redirect else ""
        if is_slack and cause:
            hint = f": {cause}"
        return Outcome(
            response.status_code,
            f"the receiver answered {response.status_code}{hint}",
            parse_retry_after(
                response.headers.get("retry-after", ""), response.headers.get("date")
            ),
        )

    async def resolve(self, url: httpx.URL) -> list[IpAddress]:
        """The addresses behind a URL, if the guard allows them all."""
        found = await asyncio.get_running_loop().run_in_executor(
            self._lookups, socket.getaddrinfo, url.raw_host, None, 0, socket.SOCK_STREAM
        )
        addresses = list(dict.fromkeys(ipaddress.ip_address(entry[4][0]) for entry in found))
        self._guard.check(host_of(url), addresses)
        return addresses

    async def _post(
        self, url: httpx.URL, headers: dict[str, str], body: bytes
    ) -> tuple[httpx.Response, str]:
        """Connects to an address that was checked, so a second lookup cannot change the target."""
        *others, last = await self.resolve(url)
        for address in others:
            try:
                return await self._post_to(address, url, headers, body)
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
        return await self._post_to(last, url, headers, body)

    async def _post_to(
        self, address: IpAddress, url: httpx.URL, headers: dict[str, str], body: bytes
    ) -> tuple[httpx.Response, str]:
        timeout = httpx.Timeout(TIMEOUT, connect=_CONNECT_TIMEOUT)
        async with (
            httpx.AsyncClient(verify=self._tls, trust_env=False, timeout=timeout) as client,
            # Streaming leaves a large body unread.
            client.stream(
                "POST",
                url.copy_with(host=str(address)),
                headers=headers | {"host": url.netloc.decode("ascii")},
                content=body,
                extensions={"sni_hostname": host_of(url)},
            ) as response,
        ):
            return response, await _cause_in(response) if response.is_client_error else ""


async def _cause_in(response: httpx.Response) -> str:
    """The reply's body if it is a few plain words, or else nothing."""
    body = b""
    with suppress(TimeoutError, httpx.HTTPError, OSError):
        async with asyncio.timeout(_CAUSE_TIMEOUT):
            async for chunk in response.aiter_raw():
                if len(body := body + chunk) > _CAUSE_BYTES:
                    return ""
        if _CAUSE.fullmatch(body := body.strip()):
            return body.decode()
    return ""
