"""The lab's archive for code that reads and writes files, and so has no event loop."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Generator
from datetime import datetime
from typing import Any, Self, TypeVar

import grpc

from escd_shared.address import Address
from escd_shared.client import ArchiveClient, ArchiveError, Credentials
from escd_shared.stretch import whole_rounds
from escd_shared.stubs import archive_pb2 as pb

T = TypeVar("T")


class BlockingArchive:
    """`patience` gives the seconds that the next call may take, within the client's own limits."""

    def __init__(
        self,
        address: Address,
        credentials: Credentials,
        patience: Callable[[], float] = lambda: math.inf,
        describe_within: float = math.inf,
    ) -> None:
        self._patience, self._describe_within = patience, describe_within
        self._address, self._credentials = address, credentials
        self._runner = asyncio.Runner()

    def __enter__(self) -> Self:
        async def connect() -> ArchiveClient:
            return ArchiveClient(self._address, self._credentials)

        try:
            self._client = self._wait(connect())
        except BaseException:
            self._runner.close()
            raise
        return self

    def __exit__(self, *_exception: object) -> None:
        with self._runner:
            self._wait(self._client.close())

    def describe(self, name: str, job_id: str = "") -> pb.DescribeStreamResponse:
        return self._wait(self._client.describe(name, job_id), self._describe_within)

    def find(self, name: str, job_id: str = "") -> pb.DescribeStreamResponse | None:
        try:
            return self.describe(name, job_id)
        except ArchiveError as error:
            if error.code != grpc.StatusCode.NOT_FOUND:
                raise
            return None

    def append(self, name: str, batch: pb.Batch, **options: Any) -> pb.AppendResponse:
        return self._wait(self._client.append(name, batch, **options))

    def finish(self, name: str, reason: str) -> pb.Stream:
        return self._wait(self._client.finish(name, reason))

    def delete(self, stream: pb.Stream) -> None:
        self._wait(self._client.delete(stream))

    def whole_rounds(
        self,
        stream: pb.Stream,
        start: int | datetime | None,
        stop: int | datetime | None,
        last: int | None,
    ) -> range:
        return self._wait(whole_rounds(self._client, stream, start, stop, last=last))

    def batches(self, stream: pb.Stream, start: int, stop: int) -> Generator[pb.Batch, None, None]:
        responses = self._client.subscribe(stream.name, start, stop, uuid=stream.uuid)
        try:
            while (response := self._wait(anext(responses, None))) is not None:
                yield response.batch
        finally:
            self._wait(responses.aclose())

    def _wait(self, call: Awaitable[T], limit: float = math.inf) -> T:
        # Python 3.11's runner formats its task's result as text, which takes long for a batch.
        results = []

        async def keep_result() -> None:
            async with asyncio.timeout(None if limit == math.inf else limit):
                results.append(await call)

        limit = min(limit, self._patience())
        try:
            self._runner.run(keep_result())
        except TimeoutError:
            message = f"the lab at {self._address} is not available: no answer in {limit:.2g} s"
            raise ArchiveError(grpc.StatusCode.DEADLINE_EXCEEDED, message) from None
        return results.pop()
