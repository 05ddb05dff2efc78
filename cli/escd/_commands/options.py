"""Options that several verbs take."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from escd_shared.tokens import LAB_TOKEN_VARIABLES

Data = Annotated[
    str,
    Option(envvar="ESCD_DATA", metavar="DIR|URL", help="Data folder, or a PostgreSQL URL."),
]
Listen = Annotated[str, Option(envvar="ESCD_LISTEN", metavar="HOST:PORT", help="Where to listen.")]
Config = Annotated[
    Path | None, Option(envvar="ESCD_CONFIG", metavar="FILE", help="The lab.toml with the streams.")
]
Insecure = Annotated[
    bool,
    Option("--insecure", envvar="ESCD_INSECURE", help="Listen beyond loopback without tokens."),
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
    Option(envvar="ESCD_RETAIN_DAYS", help="Prune batches stored longer ago than this."),
]
RetainRecords = Annotated[
    int | None,
    Option(envvar="ESCD_RETAIN_RECORDS", help="Prune each stream down to about this many."),
]
KeepFree = Annotated[
    int | None,
    Option(
        envvar="ESCD_KEEP_FREE",
        min=0,
        metavar="MB",
        help="Take no records while less of the disk is free.  "
        "[default: 1000, or a quarter of a smaller disk]",
    ),
]
LogFormat = Annotated[
    Literal["text", "json"], Option(envvar="ESCD_LOG_FORMAT", help="The form of log lines.")
]

Lab = Annotated[
    str, Option(envvar="ESCD_LAB", metavar="HOST:PORT", help="The measurement service.")
]
LabToken = Annotated[
    str | None,
    Option(envvar=list(LAB_TOKEN_VARIABLES), metavar="TOKEN", help="Token to show the lab."),
]
LabTls = Annotated[
    bool,
    Option("--lab-tls", envvar="ESCD_LAB_TLS", help="Reach the lab over TLS, with public roots."),
]
LabCa = Annotated[
    Path | None,
    Option(envvar="ESCD_LAB_CA", metavar="PEM", help="Reach the lab over TLS, trusting this CA."),
]
LabCert = Annotated[
    Path | None,
    Option(envvar="ESCD_LAB_CERT", metavar="PEM", help="Client certificate for mutual TLS."),
]
LabKey = Annotated[
    Path | None, Option(envvar="ESCD_LAB_KEY", metavar="PEM", help="The key of --lab-cert.")
]

Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]

Chip = Annotated[
    bool,
    Option(
        "--chip", help="In place of a file: track every qubit and edge, and learn their ranges."
    ),
]
