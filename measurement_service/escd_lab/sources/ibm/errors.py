"""What an error of IBM's client means, and how to report it without the account's credentials."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass

from escd_shared.errors import EscdError

_CREDENTIAL = re.compile(
    r"(?i)\b(bearer\s+|(?:api_?key|token)['\"]?\s*[=:]\s*['\"]?)[\w.~+/=-]{8,}"
)


class ClientError(EscdError):
    """A call to IBM's client failed."""


class UnavailableError(ClientError):
    """IBM is down, busy or out of quota. Only waiting helps, so it uses up no retry."""


@dataclass(frozen=True)
class FailedRequest:
    method: str
    url: str
    """Both are empty if the error does not tell."""
    status: int | None
    """None if no usable reply came."""
    text: str

    @property
    def is_temporary(self) -> bool:
        """A 401 ends with the next login, which tells if the key is bad. 409 is for the quota."""
        return self.status is None or self.status >= 500 or self.status in (401, 408, 409, 429)

    @property
    def may_have_made_a_job(self) -> bool:
        submits = not self.url or (self.method == "POST" and self.url.endswith("/jobs"))
        return submits and (self.status is None or self.status >= 500 or self.status == 408)


def failed_request(error: BaseException | None) -> FailedRequest | None:
    """The HTTP request behind an error. The client's own words for it often mislead."""
    while error is not None:
        # IBM Cloud's SDK, and requests.
        if hasattr(error, "http_response") or hasattr(error, "request"):
            reply = getattr(error, "http_response", getattr(error, "response", None))
            request = getattr(error if reply is None else reply, "request", None)
            method, url = getattr(request, "method", ""), getattr(request, "url", "")
            if reply is None:
                return FailedRequest(method, url, None, f"no reply from IBM: {error}")
            text = f"IBM answered {reply.status_code} to {method} {url} {reply.text}"
            return FailedRequest(method, url, reply.status_code, " ".join(text.split()))
        error = error.__cause__ or error.__context__
    return None


def status_of(error: Exception) -> int | None:
    request = failed_request(error)
    return None if request is None else request.status


def explained(error: Exception) -> ClientError:
    if (request := failed_request(error)) is None:
        return ClientError(without_credentials(f"{type(error).__name__}: {error}"))
    kind = UnavailableError if request.is_temporary else ClientError
    return kind(without_credentials(request.text))


def without_credentials(text: str) -> str:
    """Also cut to a length that suits a stream's status."""
    tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
    with suppress(Exception):  # an unreadable account file must not hide the fault at hand
        import qiskit_ibm_runtime as runtime

        saved = runtime.QiskitRuntimeService.saved_accounts()
        tokens += [account.get("token") for account in saved.values()]
    for token in filter(None, tokens):
        text = text.replace(token, "[hidden]")
    return _CREDENTIAL.sub(r"\1[hidden]", text)[:500]
