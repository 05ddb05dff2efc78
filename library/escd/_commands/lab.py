"""`escd lab`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Option

from escd._commands import options
from escd._commands.printing import printable
from escd._commands.signals import starting_a_service
from escd_shared.errors import InputError


def run(
    data: options.Data = "escd-data/lab",
    listen: options.Listen = "127.0.0.1:50051",
    config: options.Config = None,
    demo: Annotated[
        bool,
        Option("--demo", envvar="ESCD_DEMO", help="Run the demo stream, unless --config is given."),
    ] = False,
    token: Annotated[
        str | None,
        Option(
            "--token",
            envvar="ESCD_TOKEN",
            metavar="TOKEN",
            help="One token for everything. If any of the next three is set, this one can only "
            "read, and only if there is no --read-token.",
        ),
    ] = None,
    read_token: Annotated[
        str | None,
        Option(envvar="ESCD_READ_TOKEN", metavar="TOKEN", help="The token for reading records."),
    ] = None,
    append_token: Annotated[
        str | None,
        Option(
            envvar="ESCD_APPEND_TOKEN",
            metavar="TOKEN",
            help="The token for appending records and retiring streams.",
        ),
    ] = None,
    admin_token: Annotated[
        str | None,
        Option(
            envvar="ESCD_ADMIN_TOKEN",
            metavar="TOKEN",
            help="The token for retiring and deleting streams.",
        ),
    ] = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    tls_client_ca: Annotated[
        Path | None,
        Option(
            envvar="ESCD_TLS_CLIENT_CA",
            metavar="PEM",
            help="Admit only clients with a certificate from this CA.",
        ),
    ] = None,
    insecure: options.Insecure = False,
    retain_days: options.RetainDays = None,
    retain_records: options.RetainRecords = None,
    keep_free: options.KeepFree = None,
    metrics_listen: Annotated[
        str | None,
        Option(
            envvar="ESCD_METRICS_LISTEN", metavar="HOST:PORT", help="Serve Prometheus metrics here."
        ),
    ] = None,
    log_format: options.LogFormat = "text",
    dry_run: Annotated[
        bool,
        Option(
            "--dry-run",
            envvar="ESCD_DRY_RUN",
            help="Check the config, print what it would run or submit, and stop.",
        ),
    ] = False,
) -> None:
    """Run the measurement service, with its archive and streams."""
    with nullcontext() if dry_run else starting_a_service():
        from escd_lab.archive.retention import Retention
        from escd_lab.archive.store import streams_in_declared_order
        from escd_lab.config import DEMO, load
        from escd_lab.server.access import Tls, Tokens
        from escd_lab.service import Options, serve
        from escd_shared import logs
        from escd_shared.address import Address

    logs.configure("lab", log_format)
    lab_options = Options(
        data=data,
        listen=Address.parse(listen, "--listen"),
        tokens=Tokens(read_token, append_token, admin_token, token),
        tls=Tls(tls_cert, tls_key, tls_client_ca),
        insecure=insecure,
        retention=Retention(retain_days, retain_records),
        metrics_listen=Address.parse(metrics_listen, "--metrics-listen")
        if metrics_listen
        else None,
        keep_free=None if keep_free is None else keep_free * 1e6,
    )
    path = config or (DEMO if demo else None)
    if not dry_run:
        serve(lab_options, [] if path is None else load(path, streams_in_declared_order(data)))
    elif path is None:
        raise InputError("there is nothing to preview; give --config", "--dry-run")
    else:
        for source in load(path):
            title = f"{source.name} ({source.kind}; {'probes' if source.probes else source.shape})"
            print(*map(printable, (title, *source.notes, *source.preview())), sep="\n  ")
            if source.probes and source.records_a_day:
                from escd_core.planning.faults import faults_found

                for line in faults_found(source.probes, source.records_a_day):
                    print(f"  {line}")
