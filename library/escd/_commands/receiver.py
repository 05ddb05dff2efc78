"""A webhook receiver that lets through each correctly signed event, once."""

import socket
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from queue import SimpleQueue
from typing import Any

from standardwebhooks.webhooks import Webhook, WebhookVerificationError

_LARGEST_BODY = 1 << 20
_REMEMBERED_IDS = 100_000

Events = SimpleQueue[dict[str, Any]]


@contextmanager
def receiving(listener: socket.socket, secret: str) -> Iterator[Events]:
    """Serves on a socket that already listens, so a post that comes early waits its turn."""
    server = _Server(listener, secret)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    try:
        yield server.events
    finally:
        server.shutdown()


class _Server(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, secret: str) -> None:
        super().__init__(listener.getsockname()[:2], _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.events: Events = SimpleQueue()
        self._signer = Webhook(secret)
        self._seen: OrderedDict[str, None] = OrderedDict()
        self._lock = threading.Lock()

    def take(self, body: bytes, headers: dict[str, str]) -> HTTPStatus:
        try:
            event = self._signer.verify(body, headers)
        except (WebhookVerificationError, ValueError):
            return HTTPStatus.UNAUTHORIZED
        with self._lock:
            if headers["webhook-id"] not in self._seen:
                self._seen[headers["webhook-id"]] = None
                if len(self._seen) > _REMEMBERED_IDS:
                    self._seen.popitem(last=False)
                self.events.put(event)
        return HTTPStatus.NO_CONTENT

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A sender that hangs up will try again, and is no cause for a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_POST(self) -> None:
        length = self.headers.get("content-length", "")
        if not length.isdecimal():
            status = HTTPStatus.LENGTH_REQUIRED
        elif len(length) > 9 or int(length) > _LARGEST_BODY:
            status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        else:
            headers = {name.lower(): value for name, value in self.headers.items()}
            status = self.server.take(self.rfile.read(int(length)), headers)
        self.send_response(status)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """Only verified events are printed."""
