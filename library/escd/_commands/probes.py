"""`escd probes`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from escd._commands import options, printing
from escd_shared.errors import EscdError, InputError, excerpt

if TYPE_CHECKING:
    from escd_shared.probes import Probes


def run(
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for the programs and probes.json.")
    ],
    lattice: Annotated[
        str | None, Option(metavar="NAME", help="The chip's map: heron, grid-4x5, line-8, ...")
    ] = None,
    couplings: Annotated[
        Path | None, Option(metavar="FILE", help="Or its pairs: a JSON list, or a pair a line.")
    ] = None,
    backend: Annotated[
        str | None,
        Option(metavar="NAME", help="Or an IBM backend, which gives failed parts and times too."),
    ] = None,
    instance: Annotated[
        str | None, Option(envvar="QISKIT_IBM_INSTANCE", help="That of a real --backend.")
    ] = None,
    qubits: Annotated[
        str | None, Option(metavar="LIST", help="The qubits to probe, as 0-4,7. Left out: all.")
    ] = None,
    quantities: Annotated[
        str | None,
        Option(metavar="LIST", help="Some of t1,t2,detuning,rotation,cz,zz. Left out: all."),
    ] = None,
    t1: Annotated[
        str | None, Option(metavar="TIME", help="The chip's typical T1.  [default: 150us]")
    ] = None,
    t2: Annotated[
        str | None, Option(metavar="TIME", help="Its typical T2.  [default: two thirds of T1]")
    ] = None,
) -> None:
    """Write a chip's probes as OpenQASM, to run as an ordinary job."""
    from escd._shots.probe_files import files_of

    if [lattice, couplings, backend].count(None) != 2:
        raise InputError("name the chip with one of --lattice, --couplings or --backend")
    given = {"t1": _time(t1), "t2": _time(t2), "quantities": quantities and _words(quantities)}
    chosen = None if qubits is None else options.qubits_in(qubits)
    probes = _probes(lattice, couplings, backend, instance, chosen, given)
    _write(out, files_of(probes))
    counts = f"{len(probes.qubits)} qubits and {len(probes.couplings)} couplers"
    printing.say(f"Wrote {len(probes.names)} circuits for {counts} to {out}.")
    if probes.qubits != tuple(range(len(probes.qubits))):
        printing.say("q[i] in a program is the device's qubit `qubits[i]` of probes.json.")
    printing.say(
        "Run them in one job, in this order, with no routing or optimization. Then:",
        f"  escd chip RESULT --probes {out}",
    )


def _probes(
    lattice: str | None,
    couplings: Path | None,
    backend: str | None,
    instance: str | None,
    qubits: list[int] | None,
    given: dict[str, Any],
) -> "Probes":
    from escd_lab.sources.aer.lattices import part_of
    from escd_shared.probes import Probes

    if lattice is not None:
        return Probes(*part_of(lattice, qubits), **given)
    if couplings is not None:
        pairs = _pairs(couplings)
        return Probes(qubits or sorted({qubit for pair in pairs for qubit in pair}), pairs, **given)
    from escd_lab.sources.config import ProbesConfig
    from escd_lab.sources.ibm.config import has_ibm_extra
    from escd_lab.sources.ibm.device import read_chip

    if not has_ibm_extra():
        raise InputError("it needs the `ibm` extra of escd; install it", "--backend")
    if not (is_fake := (name := str(backend).strip().lower()).startswith("fake_")) and not instance:
        raise InputError("a real backend needs it, though nothing is billed", "--instance")
    return read_chip(name, None if is_fake else instance).probes(
        ProbesConfig(**given), qubits, name
    )


def _write(folder: Path, files: dict[str, str]) -> None:
    """Results can be read only with the very probes that were run, so none is overwritten."""
    from escd._shots.probe_files import DESCRIPTION
    from escd._transfer.atomic_write import atomic_write

    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in (*folder.glob("*.qasm"), *folder.glob(DESCRIPTION)):
            if path.read_bytes() != files.get(path.name, "").encode():
                raise InputError(f"{folder} holds other probes or programs; use another", "--out")
    except OSError as error:
        raise EscdError(f"cannot write to {folder}: {error.strerror}") from None
    for name, text in files.items():
        with atomic_write(folder / name) as file:
            file.write(text.encode())


def _pairs(path: Path) -> Sequence[Sequence[int]]:
    from escd._monitor_files.documents import parse_document
    from escd_shared.text import read_text

    text = read_text(path).strip()
    if text.startswith(("[", "{")):
        found: Any = parse_document(text.translate(str.maketrans("()", "[]")), path)
        if isinstance(found, dict):
            found = found.get("couplings", found.get("coupling_map"))
    else:
        lines = re.sub("#(?![A-Z]).*", "", text).splitlines()  # but not a spreadsheet's #N/A
        rows = [re.findall(r"[^\s,;\"'()-]+", line) for line in lines]
        found = [[_whole(each) for each in row] for row in rows if row]
        if found and not any(isinstance(each, int) for each in found[0]):
            del found[0]  # a header
    for pair in found if found and isinstance(found, list) else [found]:
        if not isinstance(pair, list) or list(map(type, pair)) != [int, int]:
            raise InputError(f"{path} must list pairs of qubit numbers, and has {excerpt(pair)}")
    pairs: list[list[int]] = found
    return pairs


def _whole(word: str) -> int | str:
    """numpy saves 1 as 1.000e+00."""
    try:
        return int(number) if (number := float(word)).is_integer() else word
    except ValueError:
        return word


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _time(text: str | None) -> float | str | None:
    try:
        return float(text) if text else None
    except ValueError:
        return text
