"""The guard's verdicts. Nothing here opens a connection or looks up a name."""

from contextlib import nullcontext
from ipaddress import ip_address

import pytest

from escd_shared.errors import InputError
from escd_verifier.webhooks.guard import Guard, host_of


@pytest.mark.parametrize(
    "address",
    [
        *("169.254.169.254", "169.254.0.1", "fe80::1", "fd00:ec2::254", "100.100.100.200"),
        *("168.63.129.16", "0.0.0.0", "::", "224.0.0.1", "255.255.255.255"),
        *("::ffff:169.254.169.254", "64:ff9b::a9fe:a9fe", "2002:a9fe:a9fe::1", "::a9fe:a9fe"),
    ],
)
def test_link_local_and_metadata_addresses_are_refused_even_if_listed(address):
    for guard in (Guard(), Guard(["0.0.0.0/0", "::/0", "hooks.example"])):
        with pytest.raises(InputError, match="always refused"):
            guard.check("hooks.example", [ip_address("192.0.2.1"), ip_address(address)])


@pytest.mark.parametrize(
    "url",
    [
        *("ftp://hooks.example/", "file:///etc/hosts", "hooks.example/x", "http:///x", "http://[/"),
        *("http://hooks.example:99999/", "http://hooks.example/\r\nx: y"),
        *("http://169.254.169.254./", "http://2852039166/", "http://0xa9.0xfe.0xa9.0xfe/"),
        *("http://[fe80::1%25eth0]/", "http://x@169.254.1.1/", "http://Metadata.Google.Internal/"),
    ],
)
def test_urls_that_are_never_a_receiver_are_refused(url):
    with pytest.raises(InputError) as caught:
        Guard().checked_url(url)
    assert caught.value.field == "url"


@pytest.mark.parametrize(
    ("host", "address", "allowed"),
    [
        ("hooks.example", "192.0.2.1", True),
        ("a.lab.example", "192.0.2.1", True),
        ("anything.example", "10.1.2.3", True),
        ("evilhooks.example", "192.0.2.1", False),
        ("evillab.example", "192.0.2.1", False),
        ("localhost", "::1", False),
    ],
)
def test_the_allow_list(host, address, allowed):
    Guard().check(host, [ip_address(address)])
    guard = Guard(["Hooks.Example", "*.lab.example", "10.1.0.0/16"])
    with nullcontext() if allowed else pytest.raises(InputError, match="--webhook-allow"):
        guard.check(host, [ip_address(address)])


@pytest.mark.parametrize("address", ["0.250.250.254", "169.254.1.2"])
def test_a_containers_host_is_admitted_by_its_name_alone(address):
    name, found = "host.docker.internal", [ip_address(address)]
    for guard in (Guard(), Guard([name])):
        guard.check(host_of(guard.checked_url("http://Host.Docker.Internal.:9000/")), found)
    with pytest.raises(InputError, match="--webhook-allow"):
        Guard(["hooks.example"]).check(name, found)
    for other in ("hooks.example", f"a.{name}", f"{name}.example", address):
        with pytest.raises(InputError, match="always refused"):
            Guard().check(other, found)


@pytest.mark.parametrize(
    "address", ["169.254.169.254", "169.254.170.2", "169.254.1.3", "0.0.0.0", "64:ff9b::a9fe:102"]
)
def test_that_name_admits_no_other_refused_address(address):
    with pytest.raises(InputError, match="always refused"):
        Guard().check("host.docker.internal", [ip_address("169.254.1.2"), ip_address(address)])
