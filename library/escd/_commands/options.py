"""Options that several verbs take."""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from escd_shared.address import Address
from escd_shared.errors import InputError
from escd_shared.tokens import LAB_TOKEN_VARIABLES

if TYPE_CHECKING:
    from escd._transfer.blocking_archive import BlockingArchive

FOUND_EXIT_CODE, UNDECIDED_EXIT_CODE = 3, 4
DEFAULT_LAB = "127.0.0.1:50051"
_MOST_IN_A_RANGE = 100_000

Data = Annotated[
    str,
    Option(envvar="ESCD_DATA", metavar="DIR|URL", help="The data folder, or a PostgreSQL URL."),
]
Listen = Annotated[str, Option(envvar="ESCD_LISTEN", metavar="HOST:PORT", help="Where to listen.")]
Config = Annotated[
    Path | None,
    Option(envvar="ESCD_CONFIG", metavar="FILE", help="The lab.toml that defines the streams."),
]
Insecure = Annotated[
    bool,
    Option("--insecure", envvar="ESCD_INSECURE", help="Accept other machines even with no token."),
]
TlsCert = Annotated[
    Path | None,
    Option(envvar="ESCD_TLS_CERT", metavar="PEM", help="Serve TLS with this certificate chain."),
]
TlsKey = Annotated[
    Path | None, Option(envvar="ESCD_TLS_KEY", metavar="PEM", help="The key of --tls-cert.")
]
RetainDays = Annotated[
    float | None,
    Option(
        envvar="ESCD_RETAIN_DAYS",
        help="Delete records that were stored more than this many days ago.",
    ),
]
RetainRecords = Annotated[
    int | None,
    Option(
        envvar="ESCD_RETAIN_RECORDS",
        help="Keep only about this many of each stream's newest records.",
    ),
]
KeepFree = Annotated[
    int | None,
    Option(
        envvar="ESCD_KEEP_FREE",
        min=0,
        metavar="MB",
        help="Refuse records while less disk space is free.  [default: 1000, or a quarter of "
        "a smaller disk]",
    ),
]
LogFormat = Annotated[
    Literal["text", "json"], Option(envvar="ESCD_LOG_FORMAT", help="The form of log lines.")
]

Lab = Annotated[str, Option(envvar="ESCD_LAB", metavar="HOST:PORT", help="The lab's address.")]
LabTls = Annotated[
    bool,
    Option("--lab-tls", envvar="ESCD_LAB_TLS", help="Use TLS to the lab, trusting the public CAs."),
]
LabCa = Annotated[
    Path | None,
    Option(envvar="ESCD_LAB_CA", metavar="PEM", help="Use TLS to the lab, trusting this CA."),
]
LabCert = Annotated[
    Path | None,
    Option(envvar="ESCD_LAB_CERT", metavar="PEM", help="A client certificate for mutual TLS."),
]
LabKey = Annotated[
    Path | None, Option(envvar="ESCD_LAB_KEY", metavar="PEM", help="The key of --lab-cert.")
]

Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]

Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the run, as .png, .svg or .pdf.")]
Chip = Annotated[
    bool,
    Option("--chip", help="Watch every qubit and coupler, with no monitor file."),
]
Limits = Annotated[
    list[str] | None,
    Option(
        "--limit",
        metavar="QUANTITY=LIMIT",
        help="A limit for --chip on probes: t1=80us, cz:7-8=3%, t2=3x (a factor) or zz=none. "
        "Repeat it for several.",
    ),
]


def qubits_in(text: str, option: str = "--qubits") -> list[int]:
    """In the order in which they are written."""
    words = text.replace(",", " ").split()
    found = [re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", word) for word in words]
    ranges = [range(int(each[1]), int(each[2] or each[1]) + 1) for each in found if each]
    if not 0 < len(ranges) == len(found) or not all(0 < len(r) < _MOST_IN_A_RANGE for r in ranges):
        raise InputError("give the qubits' numbers, as in 0-4,7", option)
    return [qubit for each in ranges for qubit in each]


def limits_of(given: list[str] | None, chip: bool) -> dict[str, Any]:
    """As the field of a monitor, if there are any."""
    if given and not chip:
        raise InputError("it goes with --chip; a file gives its own `limits`", "--limit")
    limits: dict[str, dict[str, Any]] = {}
    for each in given or ():
        key, equals, limit = (word.strip() for word in each.partition("="))
        name, _, part = key.lower().partition(":")
        if not equals or (part or "all") in limits.setdefault(name, {}):
            raise InputError("give each quantity once, as in t1=80us", "--limit")
        limits[name][part or "all"] = {"factor": limit[:-1]} if limit.endswith("x") else limit
    plain = {name: own["all"] if list(own) == ["all"] else own for name, own in limits.items()}
    return {"limits": plain} if plain else {}


@dataclass(frozen=True)
class LabAccess:
    lab_token: Annotated[
        str | None,
        Option(envvar=list(LAB_TOKEN_VARIABLES), metavar="TOKEN", help="The lab's token."),
    ] = None
    lab_tls: LabTls = False
    lab_ca: LabCa = None
    lab_cert: LabCert = None
    lab_key: LabKey = None

    def connect(self, lab: str) -> "BlockingArchive":
        from escd._transfer.blocking_archive import BlockingArchive
        from escd_shared.client import Credentials

        return BlockingArchive(Address.parse(lab, "--lab"), Credentials(*vars(self).values()))


def in_groups(verb: Callable[..., None]) -> Callable[..., None]:
    """Lets a verb take several options as one dataclass, whose fields Typer sees in its place."""
    groups: dict[str, Any] = {}
    flat: list[Parameter] = []
    for name, parameter in signature(verb).parameters.items():
        if is_dataclass(group := parameter.annotation):
            groups[name] = group
        flat += signature(groups[name]).parameters.values() if name in groups else [parameter]

    @wraps(verb)
    def grouped(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{each.name: given.pop(each.name) for each in fields(group)})
        verb(**given)

    grouped.__signature__ = Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    grouped.__annotations__ = {each.name: each.annotation for each in flat}
    return grouped
