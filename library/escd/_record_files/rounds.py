"""Joining a file's consecutive records into rounds that share a setting."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from escd._record_files.piece import Piece
from escd_shared.errors import InputError
from escd_shared.records import Records


def in_rounds_of(shots: int, pieces: Iterator[Piece], first_index: int) -> Iterator[Piece]:
    rest: Piece | None = None
    index = first_index
    for piece in pieces:
        own = piece.records.shape
        if own.shots_per_setting == shots:
            yield piece
            continue
        if shots % own.shots_per_setting or first_index % shots:
            raise InputError(
                f"the export has {own.shots_per_setting} shots a setting from record "
                f"{first_index} on, which make no rounds of {shots}; leave out --shots-per-setting"
            )
        if rest is not None:
            piece = _joined(rest, piece)
        records, lines = piece.records, piece.lines
        whole = len(records) - len(records) % shots
        rest = None
        if whole < len(records):
            rest = replace(
                piece, records=records[whole:], lines=None if lines is None else lines[whole:]
            )
        if not whole:
            continue
        settings = records[:whole].settings
        rounds = settings.reshape(whole // shots, -1, *settings.shape[1:])
        differs = (rounds != rounds[:, :1]).reshape(len(settings), -1)
        if differs.any():
            row = int(differs.any(axis=1).argmax()) * own.shots_per_setting
            raise InputError(
                f"the setting changes after {row % shots} of a round's {shots} shots; "
                "--shots-per-setting must be the number of consecutive records with each setting",
                _place(piece, row, index),
            )
        shape = replace(own, shots_per_setting=shots)
        joined = records[:whole].described(shape=shape, settings=rounds[:, 0].copy())
        yield replace(piece, records=joined)
        index += whole
    if rest is not None:
        raise InputError(
            f"the last round has only {len(rest.records)} of its {shots} shots; "
            "remove it, or correct --shots-per-setting",
            _place(rest, 0, index),
        )


def _joined(first: Piece, second: Piece) -> Piece:
    lines = None
    if first.lines is not None and second.lines is not None:
        lines = np.concatenate([first.lines, second.lines])
    return replace(
        second, records=Records.concatenate([first.records, second.records]), lines=lines
    )


def _place(piece: Piece, row: int, index: int) -> str:
    return f"record {index + row}" if piece.lines is None else f"line {piece.lines[row]}"
