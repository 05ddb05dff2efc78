"""`escd estimate`."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Exit, Option

import escd
from escd._commands import options, printing, record_options, remote
from escd._commands.options import FOUND_EXIT_CODE, UNDECIDED_EXIT_CODE
from escd_core.means.estimate import DEFAULT_RISK
from escd_shared.errors import InputError


@options.in_groups
def run(
    files: record_options.PathsOrStream = None,
    stream: Annotated[
        str | None, Option(metavar="NAME", help="Read a verifier's stream in place of files.")
    ] = None,
    monitor: Annotated[
        Path | None, Option(metavar="FILE", help="Estimate this monitor's observables.")
    ] = None,
    observables: Annotated[
        Path | None,
        Option(metavar="FILE", help="A list of observables, a monitor, or OpenFermion text."),
    ] = None,
    pauli: Annotated[
        list[str] | None, Option(metavar="LABEL", help="A Pauli. Repeat it for several.")
    ] = None,
    method: Annotated[
        Literal["plain", "matched"] | None,
        Option(
            case_sensitive=False,
            help="Average each term over all shadows (plain), or over the rounds that measured "
            "it (matched). Left out: matched where possible.",
        ),
    ] = None,
    readout: Annotated[
        str | None,
        Option(
            metavar="RATES|FILE|STREAM",
            help="Correct for readout error. Give one rate, a rate for each qubit with commas "
            "between, or a calibration that prepared all zeros. Left out: the monitor's.",
        ),
    ] = None,
    risk: Annotated[
        float | None,
        Option(help=f"The chance that any verdict's interval misses. Left out: {DEFAULT_RISK}."),
    ] = None,
    check: Annotated[
        bool,
        Option(
            "--check",
            help=f"Exit with {FOUND_EXIT_CODE} if a range is violated, and else with "
            f"{UNDECIDED_EXIT_CODE} unless all are shown to be met.",
        ),
    ] = False,
    as_json: options.Json = False,
    *,
    reading: record_options.Reading,
    selection: record_options.Selection,
    lab: remote.Lab = None,
    verifier: remote.Verifier,
) -> None:
    """Estimate observables with errors, from files or a stream."""
    record_options.require_one_source(files, stream)
    if sum(map(bool, (monitor, observables, pauli))) != 1:
        raise InputError(
            "say what to estimate with either --monitor FILE or --observables FILE, or with --pauli"
        )
    if path := monitor or observables:
        wanted, ordered = reading.observables(path)
    elif reading.qubit_order == "big" and any(each.lstrip("+-").isalpha() for each in pauli or ()):
        raise InputError("with it, number the qubits of each Pauli, as in X0 Z2", "--qubit-order")
    else:
        wanted, ordered = {"observables": [{"name": p, "pauli": p} for p in pauli or ()]}, False
    if check:
        _require_ranges(wanted)
    correction = None if readout is None else _readout(readout, reading if files else None)
    asked: dict[str, Any] = {"method": method, "readout": correction, "risk": risk}
    if stream is not None:
        reading.require_none(ordered)
        with verifier.connect() as client:
            found = client.estimate(stream, wanted, lab=lab, **selection.of_stream(), **asked)
        printing.note(f"records {found.start} up to {found.stop} of {stream}")
        warnings = []
    elif lab:
        raise InputError("--lab goes with --stream")
    else:
        with reading.open(files or [], order_is_used=ordered, **selection.of_file()) as file:
            found = escd.estimate(file, wanted, **asked)
        warnings = file.warnings
    if as_json:
        # The same object as the REST API's reply.
        page = {"items": list(map(asdict, found)), "next": None, "warnings": warnings}
        printing.as_json(page | {"start": found.start, "stop": found.stop})
    else:
        printing.say(*found.lines())
        printing.warn(*found.warnings())
    verdicts = {each.verdict for each in found} - {None}
    if check and verdicts != {"met"}:
        raise Exit(FOUND_EXIT_CODE if "violated" in verdicts else UNDECIDED_EXIT_CODE)


def _require_ranges(document: dict[str, Any]) -> None:
    from escd._observables import plain_monitor
    from escd_core.monitor.spec import MonitorSpec
    from escd_shared.validation import validated

    specs = validated(MonitorSpec, plain_monitor(document)).observables
    if any((each.tolerance, each.factor) != (None, None) for each in specs):
        raise InputError(
            "a `tolerance` or `factor` gets no verdict; give `min` or `max`", "--check"
        )
    if all((each.min, each.max) == (None, None) for each in specs):
        raise InputError("no observable has a `min` or `max` to check", "--check")


def _readout(text: str, reading: record_options.Reading | None) -> Any:
    """Rates; or else a calibration, which is a file beside files and a stream beside a stream."""
    from escd._observables import plain_readout

    with suppress(ValueError):
        rates = [float(each) for each in text.split(",")]
        return rates if len(rates) > 1 else rates[0]
    if reading is None:
        return {"stream": text}
    # It is taken to be written as the other file is, so bits with no bases were read in Z.
    alike = replace(reading, bases=reading.bases and "Z", shots_per_setting=None)
    with alike.open([Path(text)], order_is_used=True) as calibration:
        return plain_readout(calibration.pieces())
