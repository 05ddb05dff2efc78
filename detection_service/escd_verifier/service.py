"""The detection service as a process: start, serve, stop."""

import asyncio
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import uvicorn

from escd_core.monitor.warm_up import warm_up
from escd_shared.address import Address
from escd_shared.client import Credentials
from escd_shared.errors import InputError
from escd_verifier.rest.access import Access
from escd_verifier.rest.app import build_app
from escd_verifier.verifier import Verifier
from escd_verifier.webhooks.guard import Guard

log = logging.getLogger(__name__)

_DRAIN = 2.5
_STOP_WITHIN = 4.0


@dataclass(frozen=True)
class Settings:
    data: str = field(repr=False)
    listen: Address
    labs: Sequence[Address]
    credentials: Credentials
    access: Access
    guard: Guard
    stall_after: float
    public_url: str
    insecure: bool
    tls_cert: Path | None
    tls_key: Path | None


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are ours, so that monitors are committed while requests drain."""
        yield


def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT, and then end the process."""
    settings.listen.require_guard(
        guarded=settings.access.token is not None, insecure=settings.insecure, token_flags="--token"
    )
    tls = _tls_context(settings.tls_cert, settings.tls_key)
    settings.listen.require_free()
    # Each kernel call and database row gives up the GIL, and must not wait 5 ms to get it back.
    sys.setswitchinterval(0.0005)
    asyncio.run(_run(settings, tls))


async def _run(settings: Settings, tls: ssl.SSLContext | None) -> None:
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    loop.set_default_executor(ThreadPoolExecutor(12, "store"))
    verifier = Verifier(
        settings.data,
        settings.labs,
        settings.credentials,
        settings.guard,
        settings.stall_after,
        settings.public_url,
    )
    config = uvicorn.Config(
        build_app(verifier, settings.access),
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=int(_DRAIN),
        ssl_context_factory=None if tls is None else lambda *_: tls,
    )
    server = _Server(config)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    listener = settings.listen.listen()
    # asyncio sets this only on sockets that it made. Without it, each reply waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=_prepare, name="warm-up", daemon=True).start()
    serving, working = loop.create_task(server.serve([listener])), loop.create_task(verifier.run())
    log.info(
        "listening", extra={"address": str(settings.listen), "data": verifier.database.location}
    )

    signalled = loop.create_task(stopping.wait())
    done, _ = await asyncio.wait([signalled, serving, working], return_when="FIRST_COMPLETED")
    for task in done - {signalled}:
        log.error("the verifier broke down", exc_info=task.exception())
    log.info("stopping")
    # Threads may be deep in a kernel or stuck on a lost database. All that was told is durable.
    code = 0 if signalled in done else 1
    threading.Timer(_STOP_WITHIN, os._exit, [code]).start()
    server.should_exit = True
    await asyncio.gather(serving, verifier.stop(_DRAIN), return_exceptions=True)
    verifier.database.close()
    os._exit(code)


def _prepare() -> None:
    warm_up()
    # The libraries' objects live for ever; walking them in each collection would stall requests.
    gc.collect()
    gc.freeze()
    # A full collection walks every observable, and holds up any alarm that is on its way.
    gc.set_threshold(*gc.get_threshold()[:2], 100)


def _tls_context(cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if cert is None and key is None:
        return None
    if cert is None or key is None:
        raise InputError("give both --tls-cert and --tls-key, or neither")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(
            f"cannot serve TLS with {cert} and {key}: {error.strerror}. "
            "Give a PEM certificate chain and its unencrypted key"
        ) from None
    return context
