"""`escd scan`."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from escd._commands import options, record_options, remote
from escd._commands.detect import ALARM_EXIT_CODE
from escd._commands.printing import note, say, warn
from escd._commands.progress import progress_bar, reading
from escd_shared.errors import EscdError, InputError, listed_names

if TYPE_CHECKING:
    from escd._results.scan import Scan
    from escd_shared.records import Records


def run(
    files: record_options.PathsOrStream = None,
    stream: Annotated[
        str | None, Option(metavar="NAME", help="In place of a file: a stream, read from its lab.")
    ] = None,
    observables: Annotated[
        Path | None,
        Option(metavar="FILE", help="Left out: every qubit, coupled pairs, and the mean."),
    ] = None,
    risk: Annotated[float, Option(help="The chance of any false finding.")] = 0.01,
    tolerance: Annotated[float, Option(help="Moves up to this size count as steady.")] = 0,
    as_json: options.Json = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the run, as .png, .svg or .pdf.")
    ] = None,
    keep: Annotated[
        Path | None,
        Option(metavar="MASK.npy", help="Save a flag a record: whether it is at the usual level."),
    ] = None,
    fail_on_change: Annotated[
        bool,
        Option(
            "--fail-on-change",
            help=f"Exit with {ALARM_EXIT_CODE} if anything changed, and else with 1 "
            "if something could not be tested.",
        ),
    ] = False,
    bases: record_options.Bases = None,
    circuits: record_options.Circuits = None,
    bits: record_options.Bits = None,
    shots_per_setting: record_options.ShotsPerSetting = None,
    qubit_order: record_options.QubitOrder = "little",
    # A scan holds on any settings. This lets a script give it the flags of `detect`.
    _allow_nonrandom: Annotated[bool, Option("--allow-nonrandom", hidden=True)] = False,
    start: record_options.StartOrTime = None,
    stop: record_options.StopOrTime = None,
    last: record_options.Last = None,
    lab: Annotated[
        str | None,
        Option(
            envvar="ESCD_LAB",
            metavar="HOST:PORT",
            help="The stream's lab. Left out: the one that --url names, or 127.0.0.1:50051.",
        ),
    ] = None,
    lab_token: options.LabToken = None,
    lab_tls: options.LabTls = False,
    lab_ca: options.LabCa = None,
    lab_cert: options.LabCert = None,
    lab_key: options.LabKey = None,
    url: Annotated[
        str | None,
        Option("--url", envvar="ESCD_URL", metavar="URL", help="A verifier that knows the lab."),
    ] = None,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """Find whether saved records drifted, when, and which to keep. It needs no baseline."""
    from escd._audited import AuditedRecords
    from escd._monitor_files.observable_files import listed_in, read_observables
    from escd._results.optional import check_picture_file
    from escd._scanning import scan

    record_options.require_one_source(files, stream)
    if plot is not None:
        check_picture_file(plot)
    if keep is not None and (
        keep.suffix != ".npy" or keep.resolve() in map(Path.resolve, files or ())
    ):
        raise InputError("name a file of its own that ends in .npy", "--keep")
    orders: list[str] = []
    wanted = observables and listed_in(read_observables(observables, qubit_order, orders.append))
    with ExitStack() as stack:
        if files:
            if last:
                raise InputError("--last goes with --stream")
            file = stack.enter_context(
                reading(
                    files,
                    bases=bases,
                    order_has_other_use=bool(orders),
                    circuits=circuits,
                    bits=bits,
                    shots_per_setting=shots_per_setting,
                    qubit_order=qubit_order,
                    audit=False,
                    for_scan="observables" if observables else "everything",
                    start=record_options.index(start, "--start"),
                    stop=record_options.index(stop, "--stop"),
                )
            )
            first, pieces = file.first_index, file.records()
        else:
            if bases or circuits or bits or shots_per_setting:
                raise InputError(
                    "--bases, --circuits, --bits and --shots-per-setting go with a FILE"
                )
            record_options.require_use_for_order(qubit_order, orders)
            if url and not lab:
                with remote.connect(url, token, ca) as client:
                    lab = client.stream(stream or "").lab
            access = lab_token, lab_tls, lab_ca, lab_cert, lab_key
            stretch = {"start": remote.record_or_time(start), "stop": remote.record_or_time(stop)}
            first, pieces = _streamed(stack, stream or "", lab, access, stretch | {"last": last})
        found = scan(AuditedRecords(pieces), wanted, risk, tolerance, first_index=first)
    for line in orders:
        note(line)
    warn(*found.warnings)
    if as_json:
        print(json.dumps(_document(found, file.warnings if files else []), indent=2))
    else:
        say(*found.lines())
    if keep is not None:
        _save(found, keep)
    if plot is not None:
        found.plot(plot)
    if fail_on_change and found.changed:
        raise Exit(ALARM_EXIT_CODE)
    if fail_on_change and found.unwatched:
        raise EscdError(f"{listed_names(found.unwatched)} could not be tested, so may have changed")


def _streamed(
    stack: ExitStack, name: str, lab: str | None, access: tuple[Any, ...], stretch: dict[str, Any]
) -> tuple[int, Iterator["Records"]]:
    from escd._transfer.blocking_archive import BlockingArchive
    from escd._transfer.reading import Stretch, records_of
    from escd_shared.address import Address
    from escd_shared.client import Credentials
    from escd_shared.validation import validated

    asked = validated(Stretch, stretch)
    address = Address.parse(lab or "127.0.0.1:50051", "--lab")
    archive = stack.enter_context(BlockingArchive(address, Credentials(*access)))
    stream = archive.describe(name).stream
    wanted = archive.whole_rounds(stream, asked.start, asked.stop, asked.last)
    note(f"records {wanted.start} up to {wanted.stop} of {name}")
    pieces = records_of(archive, stream, wanted, stack.enter_context(progress_bar("Reading")))
    stack.callback(pieces.close)
    return wanted.start, pieces


def _document(found: "Scan", file_warnings: list[str]) -> dict[str, Any]:
    from pydantic_core import to_jsonable_python

    from escd._results.scan_wording import place
    from escd_core.scan.findings import Findings

    events = [
        {
            "record": each.record,
            "qubits": each.qubits,
            "place": place(each.qubits, found.qubits, found.layout),
            "observables": [change.observable for change in each.changes],
        }
        for each in found.events
    ]
    document = {each.name: getattr(found, each.name) for each in fields(Findings)}
    document |= {"events": events, "warnings": found.warnings + file_warnings}
    return dict(to_jsonable_python(document | {"layout": found.layout.known()}))


def _save(found: "Scan", path: Path) -> None:
    import numpy as np

    from escd._transfer.atomic_write import atomic_write

    with atomic_write(path) as file:
        np.save(file, found.usual)
    note(f"{path} marks {found.usual.sum():,} of the records {found.start:,} up to {found.stop:,}")
