"""`escd verifier`."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from typer import Option

from escd._commands import options
from escd._commands.signals import starting_a_service
from escd_shared.errors import InputError
from escd_shared.tokens import COMMON_TOKEN_VARIABLES, checked_token

PublicUrl = Annotated[
    str | None,
    Option(
        envvar="ESCD_PUBLIC_URL",
        metavar="URL",
        help="The web page's address, for links in Slack-style messages.  [default: where it "
        "listens]",
    ),
]


def run(
    data: options.Data = "escd-data/verifier",
    listen: options.Listen = "127.0.0.1:8000",
    lab: Annotated[
        list[str] | None,
        Option(
            envvar="ESCD_LAB",
            metavar="HOST:PORT",
            help="A lab to follow. Repeat it for several.  [default: 127.0.0.1:50051]",
        ),
    ] = None,
    token: Annotated[
        str | None,
        Option(
            "--token",
            envvar=list(COMMON_TOKEN_VARIABLES),
            metavar="TOKEN",
            help="The token that callers must show. If only this or --lab-token is set, it "
            "serves as both.",
        ),
    ] = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    insecure: options.Insecure = False,
    allowed_host: Annotated[
        list[str] | None,
        Option(
            envvar="ESCD_ALLOWED_HOST",
            metavar="NAME",
            help="A host name to answer to when there is no token, besides localhost and IP "
            "addresses.",
        ),
    ] = None,
    lab_token: Annotated[
        str | None,
        Option(
            envvar=["ESCD_LAB_TOKEN", "ESCD_READ_TOKEN"],
            metavar="TOKEN",
            help="The lab's token.",
        ),
    ] = None,
    lab_tls: options.LabTls = False,
    lab_ca: options.LabCa = None,
    lab_cert: options.LabCert = None,
    lab_key: options.LabKey = None,
    webhook_allow: Annotated[
        list[str] | None,
        Option(
            envvar="ESCD_WEBHOOK_ALLOW",
            metavar="HOST|*.DOMAIN|NETWORK",
            help="Allow webhooks only to this place. Repeat it for several.",
        ),
    ] = None,
    stall_after: Annotated[
        float,
        Option(
            envvar="ESCD_STALL_AFTER",
            metavar="SECONDS",
            min=1,
            help="Report a stream as stalled after this long without records.",
        ),
    ] = 30,
    public_url: PublicUrl = None,
    log_format: options.LogFormat = "text",
) -> None:
    """Run the detection service, with its REST API and web page."""
    with starting_a_service():
        from escd_shared import logs
        from escd_shared.address import Address
        from escd_shared.client import Credentials
        from escd_verifier.rest.access import Access
        from escd_verifier.service import Settings, serve
        from escd_verifier.webhooks.guard import Guard

    logs.configure("verifier", log_format)
    token = checked_token(token, "--token")
    address = Address.parse(listen, "--listen")
    shown = Address("localhost", address.port) if address.host in ("0.0.0.0", "::") else address
    page = checked_public_url(public_url or f"{'https' if tls_cert else 'http'}://{shown}")
    names = [address.host, urlsplit(page).hostname or "", *_each(allowed_host)]
    hosts = frozenset(name.lower() for name in names)
    settings = Settings(
        data=data,
        listen=address,
        labs=[Address.parse(text, "--lab") for text in _each(lab) or [options.DEFAULT_LAB]],
        credentials=Credentials(lab_token or token, lab_tls, lab_ca, lab_cert, lab_key),
        access=Access(token or checked_token(lab_token, "--lab-token"), hosts),
        guard=Guard(_each(webhook_allow)),
        stall_after=stall_after,
        public_url=page,
        insecure=insecure,
        tls_cert=tls_cert,
        tls_key=tls_key,
    )
    serve(settings)


def checked_public_url(text: str) -> str:
    host = r"([\w.-]+|\[[\da-f:]+\])"
    if not re.fullmatch(rf"https?://{host}(:\d+)?(/[^\s?#]*)?", text.strip(), re.IGNORECASE):
        cure = "write it as https://HOST[:PORT][/PATH], with no password, ? or #"
        raise InputError(cure, "--public-url")
    return text.strip().rstrip("/")


def _each(values: list[str] | None) -> list[str]:
    """A repeated flag's values, which may also be separated by commas."""
    return " ".join(values or []).replace(",", " ").split()
