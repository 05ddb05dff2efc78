"""Stops a look-up of, or a connection to, anything but loopback, and notes it in a file.

The note matters because IBM's client swallows many errors. With this folder on PYTHONPATH, the
guard also holds in a lab and its workers.
"""

import os
import socket
from pathlib import Path

NOTES = "LOOPBACK_ONLY_NOTES"


def require_loopback(host):
    if host not in ("127.0.0.1", "::1", "localhost"):
        with Path(os.environ[NOTES]).open("a") as notes:
            print(host, file=notes)
        raise PermissionError(f"{host} is not loopback")


def install(replace):
    look_up, connect = socket.getaddrinfo, socket.socket.connect

    def guarded_look_up(host, *rest, **options):
        require_loopback(host)
        return look_up(host, *rest, **options)

    def guarded_connect(self, address):
        if isinstance(address, tuple):
            require_loopback(address[0])
        return connect(self, address)

    replace(socket, "getaddrinfo", guarded_look_up)
    replace(socket.socket, "connect", guarded_connect)


if __name__ == "sitecustomize":
    install(setattr)
