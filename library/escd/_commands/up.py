"""`escd up`."""

from typing import Annotated

from typer import Option

from escd._commands import options, verifier


def run(
    config: options.Config = None,
    data: options.Data = "escd-data",
    http_port: Annotated[
        int,
        Option(
            envvar="ESCD_HTTP_PORT", min=1, max=65535, help="The port of REST and the web page."
        ),
    ] = 8000,
    grpc_port: Annotated[
        int, Option(envvar="ESCD_GRPC_PORT", min=1, max=65535, help="The lab's port.")
    ] = 50051,
    retain_days: options.RetainDays = None,
    retain_records: options.RetainRecords = None,
    keep_free: options.KeepFree = None,
    public_url: verifier.PublicUrl = None,
    log_format: options.LogFormat = "text",
) -> None:
    """Run both services on this machine. Without --config, the demo stream runs."""
    from escd._commands.supervisor import run_both

    limits = {
        "--retain-days": retain_days,
        "--retain-records": retain_records,
        "--keep-free": keep_free,
    }
    lab_flags = [f"{flag}={limit}" for flag, limit in limits.items() if limit is not None]
    links = ["--public-url", verifier.checked_public_url(public_url)] if public_url else []
    run_both(config, data, http_port, grpc_port, log_format, lab_flags, links)
