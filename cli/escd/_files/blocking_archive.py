"""The lab's archive for code that reads and writes files, and so has no event loop."""

import asyncio
from collections.abc import Generator
from typing import Self

import grpc

from escd_shared.address import Address
from escd_shared.client import ArchiveClient, ArchiveError, Credentials
from escd_shared.stubs import archive_pb2 as pb


class BlockingArchive:
    def __init__(self, address: Address, credentials: Credentials) -> None:
        self._address, self._credentials = address, credentials
        self._runner = asyncio.Runner()

    def __enter__(self) -> Self:
        async def connect() -> ArchiveClient:
            return ArchiveClient(self._address, self._credentials)

        try:
            self._client = self._runner.run(connect())
        except BaseException:
            self._runner.close()
            raise
        return self

    def __exit__(self, *_exception: object) -> None:
        with self._runner:
            self._runner.run(self._client.close())

    def describe(self, name: str, job_id: str = "") -> pb.DescribeStreamResponse:
        return self._runner.run(self._client.describe(name, job_id))

    def find(self, name: str, job_id: str = "") -> pb.DescribeStreamResponse | None:
        try:
            return self.describe(name, job_id)
        except ArchiveError as error:
            if error.code != grpc.StatusCode.NOT_FOUND:
                raise
            return None

    def append(self, name: str, batch: pb.Batch, *, allow_nonrandom: bool) -> pb.AppendResponse:
        return self._runner.run(self._client.append(name, batch, allow_nonrandom=allow_nonrandom))

    def batches(self, stream: pb.Stream, start: int, stop: int) -> Generator[pb.Batch, None, None]:
        responses = self._client.subscribe(stream.name, start, stop, uuid=stream.uuid)

        async def following() -> pb.SubscribeResponse | None:
            return await anext(responses, None)

        try:
            while (response := self._runner.run(following())) is not None:
                yield response.batch
        finally:
            self._runner.run(responses.aclose())
