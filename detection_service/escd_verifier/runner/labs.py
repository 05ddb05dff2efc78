"""The labs that this verifier follows, and the streams that they last said they have."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

from escd_shared.address import Address
from escd_shared.client import ArchiveClient, ArchiveError, Credentials
from escd_shared.errors import InputError, excerpt
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.text import listed
from escd_verifier.errors import LabUnavailableError, NotFoundError

log = logging.getLogger(__name__)

_POLL = 0.5
_NAMES_SHOWN = 50


class Lab:
    def __init__(self, address: Address, credentials: Credentials) -> None:
        self.name = str(address)
        self.client = ArchiveClient(address, credentials)
        self.streams: dict[str, pb.Stream] = {}
        self.error: str | None = f"the lab at {address} has not answered yet"
        self._asked_at = 0.0

    async def refresh(self) -> None:
        asked_at = time.monotonic()
        try:
            streams, error = {s.name: s for s in await self.client.list_streams(3)}, None
        except ArchiveError as refusal:
            streams = self.streams
            error = str(refusal)
            if not refusal.is_transient:
                error = f"the lab at {self.name} refused: {error}"
        if asked_at < self._asked_at:
            return
        if (error is None) != (self.error is None) or not self._asked_at:
            event = "the lab answers" if error is None else "waiting for the lab"
            log.info(event, extra={"lab": self.name} | ({"cause": error} if error else {}))
        self.streams, self.error, self._asked_at = streams, error, asked_at


@dataclass(frozen=True)
class LabStream:
    lab: Lab
    stream: pb.Stream


class Labs:
    def __init__(self, addresses: Sequence[Address], credentials: Credentials) -> None:
        self.all = [Lab(address, credentials) for address in dict.fromkeys(addresses)]
        self._refreshes: set[asyncio.Task[None]] = set()

    async def poll(self) -> None:
        async def follow(lab: Lab) -> None:
            while True:
                await lab.refresh()
                await asyncio.sleep(_POLL)

        await asyncio.gather(*map(follow, self.all))

    async def refresh(self, timeout: float = 3.5) -> None:
        """Ask every lab now. One that is slower than `timeout` keeps its last answer."""
        tasks = {asyncio.create_task(lab.refresh()): lab for lab in self.all}
        for task in tasks:
            self._refreshes.add(task)
            task.add_done_callback(self._refreshes.discard)
        if answering := [task for task, lab in tasks.items() if lab.error is None]:
            await asyncio.wait(answering, timeout=timeout)
        # A lab that was away may have just come back, but may as well be frozen.
        await asyncio.wait(tasks, timeout=timeout / 10)

    def streams(self) -> list[LabStream]:
        return [LabStream(lab, stream) for lab in self.all for stream in lab.streams.values()]

    def by_uuid(self) -> dict[str, LabStream]:
        # Labs that answer come last, and so win when two have listed one stream.
        ranked = sorted(self.streams(), key=lambda found: found.lab.error is None)
        return {found.stream.uuid: found for found in ranked}

    async def in_field(self, name: str, lab_name: str | None) -> LabStream:
        """The stream that a body names, as it is now. An unknown one is a bad field, not a 404."""
        await self.refresh()
        try:
            return self.named(name, lab_name)
        except NotFoundError as error:
            raise InputError(error.reason, error.field) from None

    def named(self, name: str, lab_name: str | None = None) -> LabStream:
        """The stream as a lab that answers describes it."""
        labs = [lab for lab in self.all if lab_name in (None, lab.name)]
        if not labs:
            known = ", ".join(lab.name for lab in self.all)
            raise InputError(f"this verifier follows {known}, not {excerpt(lab_name)}", "lab")
        holders = [lab for lab in labs if name in lab.streams]
        if len({lab.streams[name].uuid for lab in holders}) > 1:
            choices = " or ".join(lab.name for lab in holders)
            raise InputError(f"several labs have a stream {name}; set it to {choices}", "lab")
        for lab in holders:
            if lab.error is None:
                return LabStream(lab, lab.streams[name])
        for lab in holders or labs:
            if lab.error is not None:
                raise LabUnavailableError(lab.error)
        names = sorted({each for lab in labs for each in lab.streams})
        shown = listed(names, _NAMES_SHOWN)
        cure = f"the known streams are: {shown}" if names else "there are no streams yet"
        raise NotFoundError(f"no stream is named {excerpt(name)}; {cure}", "stream")
