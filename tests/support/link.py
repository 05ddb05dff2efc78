"""A TCP relay on loopback that can be cut, as a network link can."""

import socket
import threading
from contextlib import suppress

from tests.support.processes import free_port


class Link:
    """While `silent`, bytes are held back and nothing is closed. `reset` drops each connection."""

    def __init__(self, target_port):
        self.address = f"127.0.0.1:{(port := free_port())}"
        self._listener = socket.create_server(("127.0.0.1", port))
        self._target = ("127.0.0.1", target_port)
        self._sockets = []
        self._open = threading.Event()
        self._open.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def fall_silent(self):
        self._open.clear()

    def mend(self):
        self._open.set()

    def reset(self):
        while self._sockets:
            self._close(self._sockets.pop())

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._relay, args=pair, daemon=True).start()

    def _relay(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                self._open.wait()
                sink.sendall(data)
        self._close(sink)

    @staticmethod
    def _close(connection):
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
        connection.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._close(self._listener)
        self.mend()
        self.reset()
