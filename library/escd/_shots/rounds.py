"""Arranged shots as records, in rounds that share a setting."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from escd._shots.jobs import MISSING, Shots
from escd._shots.options import Options
from escd_shared.arrays import Integers
from escd_shared.ensembles import local
from escd_shared.errors import InputError
from escd_shared.records import Records, Shape, most_shots

Placed = tuple[Records, Integers | None]
"""With the line of each record, in formats that have a line a record."""


def of_single_shots(shots: Shots) -> Placed:
    if shots.records is not None:
        chosen = shots.chosen or shots.records.chosen
        return shots.records.described(times=shots.times, layout=shots.layout, chosen=chosen), None
    shape, chosen = Shape(shots.bits.shape[1]), shots.chosen or shots.is_round
    if shots.layout.code:
        # Its events are bits, and its one setting is not worth a copy for each of them.
        records = Records(shape, shots.each_basis()[:1], shots.bits[:1], chosen)
        records = records.described(
            settings=shots.each_basis(), outcomes=np.ascontiguousarray(shots.bits)
        )
    elif shots.bits.max() < MISSING:
        records = Records(shape, shots.each_basis(), shots.bits, chosen)
    else:
        settings = np.where(shots.bits == MISSING, local.NOT_MEASURED, shots.each_basis())
        records = Records(shape, shots.each_basis(), shots.bits & np.uint8(1), chosen=True)
        records = records.described(settings=settings)
    alone = np.zeros(1, np.int64) if shots.counted else None
    boundaries = alone if shots.boundaries is None else shots.boundaries
    return _described(records, shots).described(boundaries=boundaries), shots.lines


def _described(records: Records, shots: Shots) -> Records:
    return records.described(layout=shots.layout, times=shots.times, unordered=shots.counted)


def of_circuits(circuits: Sequence[Shots], options: Options) -> Iterable[Placed]:
    """Each circuit is a round, if they can all be."""
    whole = all(each.is_round and each.bits.max() < MISSING for each in circuits)
    if not whole or len(circuits) == 1:
        return map(of_single_shots, circuits)
    totals, qubits = list(map(len, circuits)), circuits[0].bits.shape[1]
    fixed = len({each.each_basis()[0].tobytes() for each in circuits}) == 1
    size, most = options.shots_per_setting, min(most_shots(qubits), *totals)
    if size is None and most == max(totals):
        size = most
    elif size is None or fixed:
        if not fixed:
            options.warn(
                "its circuits cannot be rounds of one size, so each shot is a round and the "
                "settings count as chosen. That suits an observable with one basis; for others, "
                f"pass --shots-per-setting {most}, which keeps that many shots of each circuit"
            )
        return map(of_single_shots, circuits)
    elif size > min(totals):
        raise InputError(f"a circuit has only {min(totals)} shots", "shots_per_setting")
    elif size < max(totals):
        # Two rounds from one circuit would share a setting, which is then not drawn afresh.
        circuits = [each.taken(np.arange(size)) for each in circuits]
        kept = f"{size * len(totals)} of {sum(totals)}"
        options.warn(f"{size} shots of each circuit were kept, at random: {kept}")
    shape = Shape(qubits, "local", size)
    return (
        (_described(Records(shape, each.each_basis()[:1], each.bits, fixed), each), None)
        for each in circuits
    )


def in_rounds_of(shots: int, parts: Iterable[Placed], index: int) -> Iterator[Records]:
    """`index` is that of the first record."""
    rest: list[Records] = []
    for part, lines in parts:
        own = part.shape
        if own.shots_per_setting == shots:
            yield part
            continue
        if shots % own.shots_per_setting or index % shots:
            raise InputError(
                f"the export has {own.shots_per_setting} shots a setting from record {index} on, "
                f"which make no rounds of {shots}; leave out --shots-per-setting"
            )
        records = Records.concatenate([*rest, part])
        whole = len(records) - len(records) % shots
        rest = [records[whole:]] if whole < len(records) else []
        if not whole:
            continue
        settings = records[:whole].settings
        rounds = settings.reshape(whole // shots, -1, *settings.shape[1:])
        differs = (rounds != rounds[:, :1]).reshape(len(settings), -1)
        if differs.any():
            row = int(differs.any(axis=1).argmax()) * own.shots_per_setting
            in_part = lines is not None and len(records) - row <= len(lines)
            raise InputError(
                f"the setting changes after {row % shots} of a round's {shots} shots; "
                "--shots-per-setting must be the number of consecutive records with each setting",
                f"line {lines[row - len(records)]}"
                if in_part and lines is not None
                else f"record {index + row}",
            )
        shape = replace(own, shots_per_setting=shots)
        yield records[:whole].described(shape=shape, settings=rounds[:, 0].copy())
        index += whole
    if rest:
        raise InputError(
            f"the last round has only {len(rest[0])} of its {shots} shots; "
            "remove it, or correct --shots-per-setting",
            f"record {index}",
        )
