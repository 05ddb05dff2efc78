import asyncio

import grpc
import pytest

from escd_lab.archive.refusals import Refusal
from escd_lab.server.servicer import _refusals_as_statuses
from escd_shared.address import Address
from escd_shared.client import ArchiveClient, ArchiveError

SAID = "the archive cannot use its database: Connection refused"


def test_the_labs_own_words_are_not_taken_for_a_failure_to_reach_it():
    async def refuse(_request, context):
        async with _refusals_as_statuses(context):
            raise Refusal(grpc.StatusCode.UNAVAILABLE, SAID)

    async def ask():
        methods = {"ListStreams": grpc.unary_unary_rpc_method_handler(refuse)}
        handler = grpc.method_handlers_generic_handler("escd.v1.ArchiveService", methods)
        server = grpc.aio.server(handlers=[handler])
        port = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        try:
            async with ArchiveClient(Address("127.0.0.1", port)) as client:
                await client.list_streams()
        finally:
            await server.stop(None)

    with pytest.raises(ArchiveError, match=f"is not available: {SAID}$"):
        asyncio.run(ask())
