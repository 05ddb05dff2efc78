"""The `escd` command: one module a verb.

A verb imports what it needs inside its function, so that `escd --help` stays quick.
"""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from escd._commands import (
    alarms,
    backup,
    chip,
    delete,
    detect,
    estimate,
    export,
    import_,
    incidents,
    lab,
    listen,
    monitors,
    plan,
    printing,
    probes,
    retire,
    scan,
    streams,
    study,
    up,
    verifier,
    webhooks,
)
from escd._commands.signals import unwinding_on_termination
from escd_shared.errors import EscdError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"escd {version('escd')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Scan saved shots for drift, name a chip's faults, or watch any observable of a device."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    # These have no temporary files, and must not wait for their threads.
    if context.invoked_subcommand not in ("up", "lab", "verifier", "listen", "study"):
        context.with_resource(unwinding_on_termination())


app.command("scan")(scan.run)
app.command("up")(up.run)
app.command("incidents")(incidents.run)
app.command("probes")(probes.run)
app.command("chip")(chip.run)
app.command("lab")(lab.run)
app.command("verifier")(verifier.run)
app.command("listen")(listen.run)
app.command("streams")(streams.run)
app.add_typer(monitors.app, name="monitors")
app.command("alarms")(alarms.run)
app.add_typer(webhooks.app, name="webhooks")
app.command("import")(import_.run)
app.command("export")(export.run)
app.command("retire")(retire.run)
app.command("delete")(delete.run)
app.command("backup")(backup.run)
app.command("detect")(detect.run)
app.command("estimate")(estimate.run)
app.command("plan")(plan.run)
app.command("study")(study.run)


def main() -> None:
    # Looking for garbage among Numba's objects at exit would take a third of a short command.
    atexit.register(gc.freeze)
    try:
        app(prog_name="escd")
    except EscdError as error:
        printing.note(str(error))
        sys.exit(error.exit_code)
    except OSError as error:  # such as a full disk, which even an import can meet
        sys.exit(f"escd: {printing.printable(error)}")
