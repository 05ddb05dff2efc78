"""The asyncio client of a measurement service's archive."""

import logging
import re
from collections.abc import AsyncGenerator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import grpc

from escd_shared.address import Address
from escd_shared.errors import EscdError, InputError
from escd_shared.layout import Layout
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.stubs.archive_pb2_grpc import ArchiveServiceStub
from escd_shared.tokens import checked_token

log = logging.getLogger(__name__)

KEEPALIVE_MS = 3000
"""Clients ping this often, so a server must allow it."""

CAUSE, NOT_RANDOM = "escd-cause", "not-random"
"""The trailing metadata that tells apart refusals of one status, and its only value so far."""

_OPTIONS = [
    # All of the first four are needed to notice a frozen server on an idle stream.
    ("grpc.keepalive_time_ms", KEEPALIVE_MS),
    ("grpc.keepalive_timeout_ms", 5000),
    ("grpc.http2.ping_timeout_ms", 5000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
    # A list of streams carries their couplings, which for one stream can take 0.6 MB.
    ("grpc.max_receive_message_length", 256 << 20),
]

_TRANSIENT = {
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.INTERNAL,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.UNKNOWN,
}

_TRANSPORT_FAULTS = {
    "connection refused": "nothing is listening there",
    "dns|resolving|lookup|domain name": "its host name was not found",
    "no route|unreachable": "the network has no route to it",
    "ssl|tls|certificate|peer name": "the TLS handshake failed; check its certificate and --lab-ca",
    "deadline|timeout|timed out": "it did not answer in time",
    "failed to connect.*(closed|reset)": (
        "it closed the connection at once; check that it is a lab, and whether it needs TLS"
    ),
    "failed to connect": "no connection could be made",
    "socket closed|reset by peer|goaway|rst_stream|stream removed|broken pipe|cancel": (
        "the connection was lost"
    ),
}
"""Patterns in gRPC's own messages, the first of which decides, and what they mean."""


class ArchiveError(EscdError):
    """The lab refused a call or could not be reached."""

    def __init__(self, code: grpc.StatusCode, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.code, self.cause = code, cause

    @property
    def is_transient(self) -> bool:
        """Whether the same call could succeed later."""
        return self.code in _TRANSIENT


@dataclass(frozen=True)
class Credentials:
    """How to reach a guarded lab. Any of the TLS fields turns TLS on."""

    token: str | None = field(default=None, repr=False)
    tls: bool = False
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None


class Received(NamedTuple):
    batch: pb.Batch
    next_index: int
    """The stream's end when the batch was sent."""

    nonrandom: bool = False
    """Whether the stream was marked so by then."""


class ArchiveClient:
    """Create and use it on one event loop; close it, or use `async with`."""

    def __init__(self, address: Address, credentials: Credentials | None = None) -> None:
        credentials = credentials or Credentials()
        self.address = address
        token = checked_token(credentials.token, "--lab-token")
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        if (credentials.cert is None) != (credentials.key is None):
            raise InputError("give both --lab-cert and --lab-key, or neither")
        if credentials.tls or credentials.ca or credentials.cert:
            tls = grpc.ssl_channel_credentials(
                read_pem(credentials.ca), read_pem(credentials.key), read_pem(credentials.cert)
            )
            self._channel = grpc.aio.secure_channel(str(address), tls, _OPTIONS)
        else:
            self._channel = grpc.aio.insecure_channel(str(address), _OPTIONS)
        self._stub = ArchiveServiceStub(self._channel)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._channel.close(None)

    async def list_streams(self, timeout: float = 5) -> list[pb.Stream]:
        with self._translated():
            reply = await self._stub.ListStreams(
                pb.ListStreamsRequest(), metadata=self._metadata, timeout=timeout
            )
        return list(reply.streams)

    async def describe(self, name: str, job_id: str = "") -> pb.DescribeStreamResponse:
        request = pb.DescribeStreamRequest(name=name, job_id=job_id)
        with self._translated():
            return await self._stub.DescribeStream(request, metadata=self._metadata, timeout=10)

    async def append(
        self,
        name: str,
        batch: pb.Batch,
        *,
        allow_nonrandom: bool = False,
        chosen_settings: bool = False,
        layout: Layout = Layout(),
        stall_after: float | None = None,
    ) -> pb.AppendResponse:
        """What `layout` and `stall_after` leave unsaid of the stream stays as it is."""
        try:
            request = pb.AppendRequest(
                name=name,
                batch=batch,
                allow_nonrandom=allow_nonrandom,
                chosen_settings=chosen_settings,
                readout_flips=bool(layout.readout_flips),
                layout=layout.serialized,
                stall_after=stall_after,
            )
        except TypeError:
            raise InputError("give a number of seconds", "stall_after") from None
        with self._translated():
            return await self._stub.Append(request, metadata=self._metadata, timeout=60)

    async def finish(self, name: str, reason: str) -> pb.Stream:
        request = pb.FinishStreamRequest(name=name, reason=reason)
        with self._translated():
            reply = await self._stub.FinishStream(request, metadata=self._metadata, timeout=60)
        return reply.stream

    async def delete(self, stream: pb.Stream) -> None:
        request = pb.DeleteStreamRequest(name=stream.name, uuid=stream.uuid)
        with self._translated():
            await self._stub.DeleteStream(request, metadata=self._metadata)

    async def subscribe(
        self, name: str, start: int, stop: int | None = None, *, uuid: str = ""
    ) -> AsyncGenerator[Received, None]:
        """Batches from `start`, checked to follow on without a gap. Close the generator."""
        request = pb.SubscribeRequest(name=name, start_index=start, stop_index=stop, uuid=uuid)
        call = self._stub.Subscribe(request, metadata=self._metadata)
        try:
            with self._translated():
                async for response in call:
                    for batch in response.batches:
                        if batch.first_index != start:
                            raise ArchiveError(
                                grpc.StatusCode.DATA_LOSS,
                                f"the lab sent record {batch.first_index} of {name} "
                                f"where record {start} was due",
                            )
                        start += batch.count
                        yield Received(batch, max(response.next_index, start), response.nonrandom)
        finally:
            call.cancel()
        if start != stop:
            raise ArchiveError(
                grpc.StatusCode.UNAVAILABLE, f"the lab at {self.address} ended the subscription"
            )

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except grpc.aio.AioRpcError as error:
            message = error.details() or error.code().name
            # The lab's own refusals all have this key, and may quote its database's errors.
            given = error.trailing_metadata().get(CAUSE)
            if error.code() in _TRANSIENT:
                log.debug("gRPC said: %s", message)
                message = _in_words(message) if given is None else message
                message = f"the lab at {self.address} is not available: {message}"
            raise ArchiveError(error.code(), message, str(given or "")) from None


def _in_words(message: str) -> str:
    faults = _TRANSPORT_FAULTS.items()
    return next((words for pattern, words in faults if re.search(pattern, message, re.I)), message)


def read_pem(path: Path | None) -> bytes | None:
    try:
        content = None if path is None else path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if content is not None and b"-----BEGIN" not in content:
        raise InputError(f"{path} is not a PEM file")
    return content
