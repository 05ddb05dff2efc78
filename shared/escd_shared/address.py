"""HOST:PORT addresses, and the rule on who may listen where."""

import ipaddress
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from escd_shared.errors import EscdError, InputError, excerpt


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, field: str) -> "Address":
        host, _, port = text.strip().rpartition(":")
        if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
            raise InputError(f"write HOST:PORT, as in 127.0.0.1:50051, not {excerpt(text)}", field)
        return cls(host.strip("[]"), int(port))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def require_guard(self, *, guarded: bool, insecure: bool, token_flags: str) -> None:
        """Refuse to serve the network without tokens, unless the user insists."""
        if not (self.is_loopback or guarded or insecure):
            raise InputError(
                f"{self} can be reached from other machines. Set {token_flags}, "
                "or pass --insecure if something else guards the port",
                "--listen",
            )

    def require_free(self) -> None:
        """Fail early if the port is taken, and without listening: an open port means "started"."""
        with self._explained(), socket.socket(self._family) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind((self.host, self.port))

    def listen(self) -> socket.socket:
        """A listening socket, or an error that says why there is none."""
        with self._explained():
            return socket.create_server((self.host, self.port), family=self._family, backlog=1024)

    @property
    def _family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (while")[0]
            raise EscdError(
                f"cannot listen on {self}: {cause}. Free that port or choose another"
            ) from None
