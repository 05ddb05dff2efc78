"""The scan of saved records, with no server."""

from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from escd._audited import AuditedRecords
from escd._monitor_files.observable_files import listed_in
from escd._observables import plain_document
from escd._packed import PackedRecords
from escd._progress import with_progress
from escd._record_files.file import naming
from escd._record_files.record_file import NotShotsError, RecordFile
from escd._record_files.value_table import Readings
from escd._results.scan import Scan
from escd._results.scan_curves import Curves
from escd._shots import turns
from escd._shots.jobs import Shots, streamed
from escd._shots.ordering import oldest_first
from escd._shots.run import MAY_BE_CIRCUITS
from escd_core.fields import Index, Risk, Spec
from escd_core.observables.observable import build_observables
from escd_core.observables.spec import ObservableSpecs, Tolerance
from escd_core.scan import readings, scanning
from escd_core.scan.burst_shots import without_bursts
from escd_core.scan.everything import everything
from escd_core.scan.series import Table
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.times import Times
from escd_shared.validation import validated

_BYTES_IN_MEMORY = 1 << 23


class _Asked(Spec):
    observables: ObservableSpecs | None
    risk: Risk
    tolerance: Tolerance
    first_index: Index | None


def scan(
    records: Any,
    observables: Any = None,
    risk: float = 0.01,
    tolerance: float = 0,
    *,
    first_index: int | None = None,
) -> Scan:
    """Whether the results drifted during saved records, when, and which of them are as usual.

    It takes the records that `detect` does, on any settings, and the observables that `estimate`
    does. With none it looks at every qubit, neighbouring pairs, the parity and the mean.
    On a code's records it looks at every stabilizer, names the part, and lists bursts.
    It also takes a table of values, such as daily T1s, as a path or a DataFrame.

    Except with the chance `risk`, steady records give no finding, and every change lies between
    its `earliest` and `latest`. Moves of at most `tolerance` in a value count as steady. Shots
    that hang together, as with leakage, are counted in blocks.

    >>> from escd import Records
    >>> found = scan(Records.from_shots(["00"] * 300 + ["10"] * 100))
    >>> change = found.changes[0]
    >>> change.observable, change.record, change.before, change.after
    ('Z1', 300, 1.0, -1.0)
    >>> int(found.usual.sum())
    300
    """
    given = None if observables is None else listed_in(plain_document(observables))
    limits = {"risk": risk, "tolerance": tolerance, "first_index": first_index}
    asked = validated(_Asked, {"observables": given} | limits)
    try:
        source = AuditedRecords.of(records)
    except NotShotsError as table:
        return _of_values(table.readings, table.file, asked, is_ours=table.file is not records)
    first = source.first_index if asked.first_index is None else asked.first_index
    shape, layout = source.shape, source.layout
    built = build_observables(asked.observables or [], shape.qubits, layout)
    source.require_all_circuits(built)
    if source.assumed == "one circuit" and source.opening.rounds == len(source.opening):
        opening = Shots(
            source.opening.outcomes, source.opening.settings, counted=source.opening.unordered
        )
        if shape.ensemble == "local" and (found := turns.turns_in(streamed([opening]))):
            raise turns.refusal(found)
    source.begin_randomly()
    with SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        packed = PackedRecords(file, shape, with_progress(source, records))
        saved, bursts = without_bursts(
            packed.saved(source.fault is None, layout, first), asked.risk
        )
        built, warnings = (built, []) if built else everything(saved)
        with source.explaining():
            cells = Table(saved, built, asked.tolerance)
        findings = scanning.scan(cells, asked.risk, asked.tolerance, bursts)
    findings.warnings.extend(warnings)
    starts = first + packed.starts() if source.assumed == "jobs" else np.zeros(0)
    between = [((c.earliest < starts) & (starts < c.latest)).any() for c in findings.changes]
    if doubt := bool(between) and all(between):
        findings.warnings.append(MAY_BE_CIRCUITS)
    shown: dict[str, Any] = {"qubits": shape.qubits, "layout": layout, "may_be_circuits": doubt}
    return Scan(**vars(findings) | shown, curves=Curves.of(cells))


def _of_values(table: Readings, file: RecordFile, asked: _Asked, is_ours: bool) -> Scan:
    if asked.observables or asked.tolerance:
        raise InputError("a table of values is scanned whole, with no observables and no tolerance")
    series = np.arange(len(table)).repeat([len(each.values) for each in table.values()])
    if not len(series):
        raise InputError(f"{file.path}: it holds no readings")
    times = np.concatenate([each.times for each in table.values()])
    values = np.concatenate([each.values for each in table.values()])
    with naming(file.path):
        order = oldest_first(times, file.options, series)
    times, series, values = times[order], series[order], values[order]
    is_new = np.append(True, times[1:] != times[:-1])
    start, records = file.start or 0, np.cumsum(is_new) - 1
    if not len(moments := times[is_new][start : file.stop]):
        raise InputError(f"--start is outside its records, which end at {is_new.sum()}")
    kept = np.flatnonzero((records >= start) & (records < start + len(moments)))
    kept = kept[np.argsort(series[kept], kind="stable")]
    rows = np.split(kept, np.searchsorted(series[kept], np.arange(1, len(table))))
    listed = [
        readings.Readings(name, records[own] - start, values[own], table[name].qubits)
        for name, own in zip(table, rows, strict=True)
    ]
    first, clock = start if asked.first_index is None else asked.first_index, Times.of(moments)
    findings = readings.scan(listed, clock, asked.risk, first)
    findings.warnings.extend(file.warnings if is_ours else ())
    curves = Curves.of_readings(listed, clock, first)
    return Scan(**vars(findings), qubits=0, layout=Layout(), curves=curves)
