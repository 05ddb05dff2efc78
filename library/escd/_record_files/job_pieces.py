"""A file's jobs as records, with a word on what that cost."""

from collections.abc import Iterable, Sequence

import numpy as np

from escd._record_files.count_table import TALLY
from escd._record_files.piece import Contents, Options, Piece
from escd._shots.arrangement import arranged
from escd._shots.jobs import Arrangement, Job, measured_in
from escd._shots.records import Records
from escd_shared.records import most_shots


def pieces_of(contents: Contents, options: Options) -> Iterable[Piece]:
    if not (jobs := contents.jobs):
        return contents.pieces
    circuits = [each for job in jobs for each in job.circuits if len(each.bits)]
    how = options.circuits
    open_to_scan = how is None and options.for_scan and any(len(job.circuits) > 1 for job in jobs)
    if any(each.bases is None for each in circuits):
        jobs = measured_in(options.required_bases(), jobs, "side-by-side" if open_to_scan else how)
    if open_to_scan:
        how = _for_scan(jobs, options)
    match circuits:
        case [only] if only.counted and (not only.times or len(only.times.ends) < 2):
            options.warn(TALLY)
    runs = arranged(jobs, how, options.warn)
    # Rounds of single shots are made later, where an error can name its record.
    whole = all(run.chosen is None for run in runs) and len(runs) > 1
    records = Records.from_runs(runs, options.shots_per_setting if whole else None)
    if whole:
        _warn_of_totals([len(run.bits) for run in runs], records, options)
    return [Piece(records, 1)]


def _for_scan(jobs: Sequence[Job], options: Options) -> Arrangement:
    """Circuits in several bases are taken for one state, unless a scan can follow each of them."""
    bases = {
        tuple(each.bases.tobytes() for each in job.circuits if each.bases is not None)
        for job in jobs
    }
    one_basis = all(len(set(own)) <= 1 or len(set(b"".join(own))) == 1 for own in bases)
    repeated = len(bases) == 1 < len(jobs) and options.for_scan == "everything"
    how: Arrangement = "side-by-side" if options.bases or one_basis or repeated else "in-order"
    options.note(f"a job's circuits were read {how}; --circuits says otherwise")
    return how


def _warn_of_totals(totals: Sequence[int], records: Records, options: Options) -> None:
    if len(records) < sum(totals):
        shots = records.shape.shots_per_setting
        options.warn(
            f"{shots} shots of each circuit were kept, at random: {len(records)} of {sum(totals)}"
        )
    elif records.chosen and np.ptp(records.settings, axis=0).any():
        options.warn(
            "its circuits cannot be rounds of one size, so each shot is a round and the settings "
            "count as chosen. That suits an observable with one basis; for others, pass "
            f"--shots-per-setting {min(most_shots(records.shape.qubits), *totals)}, which keeps "
            "that many shots of each circuit"
        )
