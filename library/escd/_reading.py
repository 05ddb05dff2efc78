"""Reading all the records of a file into memory."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

from escd._progress import progress_line
from escd._record_files.record_file import RecordFile
from escd._record_files.sources import name_of
from escd._shots.options import Arrangement, Options
from escd._shots.records import Records


def read_records(
    path: Any,
    *,
    shots_per_setting: int | None = None,
    qubit_order: Literal["little", "big"] | None = None,
    bases: str | None = None,
    circuits: Arrangement | None = None,
    bits: int | None = None,
    physical_qubits: Sequence[int] | None = None,
    probes: Any = None,
    code: Any = None,
) -> Records:
    """All the records of a file, whose format is recognised by its content.

    A folder or a list of paths is one run. Jobs and rows that have times are put in their order.
    In place of a path it takes an open file, a DataFrame, PennyLane's `ClassicalShadow`, or a
    result of Mitiq, povm-toolbox or Qiskit's Sampler.

    `circuits` says how a job's circuits become records: "side-by-side", one shot of each in a
    record; "interleaved", shot 0 of each and then shot 1; or "in-order", one after the other. A
    number says that so many take turns. Left out, different circuits lie side by side.
    `bits` is the width of a shot, for Stim's formats and for hexadecimal outcomes.
    `physical_qubits` has the device's number for each bit, where the file does not.

    `probes` says that the jobs ran these `Probes`, or those in a folder that `escd probes` wrote.
    `code` says that the shots are the detection events or measurements of this `stim.Circuit`, or
    of the one at this path. They may then be an array, with a row a shot.

    `bases` is a letter or a string, such as "Z" or "ZXY", in which every shot was measured. Rows of
    bits and a saved Sampler result need it. The records are then `chosen`, and are not audited.

    With `shots_per_setting=k`, each k consecutive records are one round; an export knows its own.
    `qubit_order="big"` reads strings in which qubit 0 is leftmost.
    """
    options = Options(
        bases, circuits, shots_per_setting, qubit_order, bits, physical_qubits, probes, code
    )
    name = name_of(path).name
    with (
        progress_line() as show,
        RecordFile(
            path, options, report=lambda share: show(f"escd: read {share:.0%} of {name}")
        ) as file,
    ):
        records = Records.concatenate(list(file.pieces()))
    for warning in file.warnings:
        warnings.warn(warning, stacklevel=2)
    return records
