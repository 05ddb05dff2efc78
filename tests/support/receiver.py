"""A webhook receiver on loopback that records what it is sent."""

import json
import threading
from dataclasses import dataclass
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from time import time

from standardwebhooks import Webhook

from tests.support.processes import free_port


@dataclass(frozen=True)
class Request:
    headers: dict
    body: bytes
    at: float

    @property
    def id(self):
        return self.headers["webhook-id"]

    @property
    def event(self):
        return json.loads(self.body)

    def is_signed_by(self, secret):
        """Unlike `Webhook.verify`, this does not mind how long ago the request came."""
        sent = datetime.fromtimestamp(int(self.headers["webhook-timestamp"]), UTC)
        return self.headers["webhook-signature"] == Webhook(secret).sign(self.id, sent, self.body)


class Receiver:
    """`replies` holds (status, headers, any body) for the next requests. Then it answers 204."""

    def __init__(self, tls=None):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/hook"
        self.requests, self.replies = [], []
        self.before_reply = lambda _request: None
        """Called once a request is recorded. The reply waits for it."""
        self._tls, self._server = tls, None

    def start(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                length = int(self.headers["content-length"])
                body = self.rfile.read(length)
                if len(body) < length:
                    return  # the sender was killed
                headers = {name.lower(): value for name, value in self.headers.items()}
                receiver.requests.append(request := Request(headers, body, time()))
                receiver.before_reply(request)
                status, extra, *content = receiver.replies.pop(0) if receiver.replies else (204, {})
                self.send_response(status)
                for name, value in extra.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.writelines(content)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if self._tls is not None:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def stop(self):
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def verified(self, secret):
        return [Webhook(secret).verify(each.body, each.headers) for each in list(self.requests)]

    def events(self, kind):
        """The data of each distinct message of one type, in order of first arrival."""
        distinct = {each.id: each.event for each in list(self.requests)}
        return [event["data"] for event in distinct.values() if event.get("type") == kind]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
