"""Where a webhook may point. Whoever subscribes one makes this machine send requests there."""

import ipaddress
import re
import socket
from collections.abc import Iterable, Sequence
from ipaddress import IPv4Address, IPv6Address, ip_network

import httpx

from escd_shared.errors import InputError, excerpt

IpAddress = IPv4Address | IPv6Address

_NEVER = [
    ip_network(network)
    for network in (
        *("169.254.0.0/16", "fe80::/10"),  # link-local, where most clouds serve credentials
        *("fd00:ec2::/32", "fd20:ce::/32", "fd00:c1::/32"),  # AWS, Google and Oracle over IPv6
        *("100.100.100.200/32", "168.63.129.16/32", "192.0.0.0/24"),  # Alibaba, Azure, Oracle
        *("0.0.0.0/8", "::/128", "224.0.0.0/3", "ff00::/8"),  # no single receiver
    )
]
# OrbStack and rootless Podman put their host at these addresses, which are in the ranges above.
_CONTAINER_HOST = "host.docker.internal"
_CONTAINER_HOST_ADDRESSES = {IPv4Address("0.250.250.254"), IPv4Address("169.254.1.2")}
_HOST = re.compile(r"[a-z0-9._-]+|[0-9a-f.]*:[0-9a-f:.]+(%.+)?")
_METADATA_NAMES = {"metadata", "metadata.goog", "metadata.google.internal", "instance-data"}
# IPv6 ranges whose last 32 bits are an IPv4 address that a gateway would connect to.
_CARRY_IPV4 = [
    ip_network(network)
    for network in ("::ffff:0:0/96", "::ffff:0:0:0/96", "::/96", "64:ff9b::/96", "64:ff9b:1::/48")
]


class Guard:
    """`allowed` holds host names, `*.domain` patterns, addresses and networks. Empty allows all."""

    def __init__(self, allowed: Iterable[str] = ()) -> None:
        self._names: list[str] = []
        self._networks = []
        for entry in allowed:
            try:
                self._networks.append(ip_network(entry, strict=False))
            except ValueError:
                if not entry.removeprefix("*.").replace("-", "").replace(".", "").isalnum():
                    raise InputError(
                        f"{excerpt(entry)} is no host name, *.domain, address or network",
                        "--webhook-allow",
                    ) from None
                self._names.append(entry.lower().rstrip("."))

    def checked_url(self, text: str) -> httpx.URL:
        """All that can be judged without a name lookup."""
        try:
            url = httpx.URL(text)
            host = host_of(url)
        except (httpx.InvalidURL, ValueError):
            raise InputError("it is not a valid URL", "url") from None
        port_fits = url.port is None or 0 < url.port < 65536
        if url.scheme not in ("http", "https") or not _HOST.fullmatch(host) or not port_fits:
            raise InputError("write it as http://HOST/PATH or https://HOST/PATH", "url")
        if host in _METADATA_NAMES:
            raise InputError(f"{host} is a cloud metadata service, which is always refused", "url")
        if (literal := _literal(host)) is not None:
            self.check(host, [literal])
        elif not self._networks:
            self._require_listed(host, None)
        return url

    def check(self, host: str, addresses: Sequence[IpAddress]) -> None:
        """Refuse unless every address that `host` stands for may be connected to."""
        for address in addresses:
            exempt = host == _CONTAINER_HOST and address in _CONTAINER_HOST_ADDRESSES
            if not exempt and any(form in net for form in _forms(address) for net in _NEVER):
                raise InputError(
                    f"{address} is a link-local, metadata or unroutable address, which is always "
                    "refused. Use the receiver's ordinary address",
                    "url",
                )
            self._require_listed(host, address)

    def _require_listed(self, host: str, address: IpAddress | None) -> None:
        listed = any(
            host == name or (name.startswith("*.") and host.endswith(name[1:]))
            for name in self._names
        ) or (address is not None and any(address in network for network in self._networks))
        if (self._names or self._networks) and not listed:
            raise InputError(
                f"{excerpt(host)} is not on the verifier's --webhook-allow list", "url"
            )


def host_of(url: httpx.URL) -> str:
    return url.raw_host.decode("ascii").lower().rstrip(".")


def _literal(host: str) -> IpAddress | None:
    try:
        return ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        pass
    try:
        # Resolvers also take octal, hexadecimal and shortened spellings of an address.
        return IPv4Address(socket.inet_aton(host))
    except (OSError, ValueError):
        return None


def _forms(address: IpAddress) -> list[IpAddress]:
    if isinstance(address, IPv4Address) or address.is_loopback:
        return [address]
    inner = [address.sixtofour, *(address.teredo or ())]
    if any(address in network for network in _CARRY_IPV4):
        inner.append(IPv4Address(address.packed[-4:]))
    return [address, *(each for each in inner if each is not None)]
