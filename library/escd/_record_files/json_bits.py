"""Shots as JSON lists: lists of bits with bit 0 first, bitstrings, or hexadecimal numbers."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from escd._record_files.count_table import PROBABILITIES, count_of
from escd._shots import characters, counts
from escd._shots.jobs import Shots
from escd._shots.options import Options
from escd._shots.sampler_results import IQ_POINTS
from escd._shots.tables import bit_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.records import Shape

Step = Callable[[], int]
"""Gives the step that puts qubit 0 first. It is asked only where that matters."""

_QUBIT = re.compile(r"(?:q|qb|qubit)[ _(\[]?([0-9]{1,9})[)\]]?", re.IGNORECASE)


def are_shots(value: Any) -> bool:
    match value:
        case [[str(), *_] as first, *_]:
            return all(bit in ("0", "1") for bit in first)
        case [list(first), *_]:
            return any(isinstance(bit, int | float) for bit in first)
        case [str(first), *_]:
            return re.fullmatch("[0-9 ]+", first) is not None or characters.is_hexadecimal(first)
    return False


def bits_of(shots: list[Any], noun: str, options: Options, step: Step, width: int = 0) -> Bytes:
    are_strings = isinstance(shots[0], str)
    if numbers := [s for s in shots if isinstance(s, str) and characters.is_hexadecimal(s)]:
        options.require_lowest_first()
        width = width or options.hexadecimal_width(numbers)
        written = {each: characters.from_hexadecimal(each, width) for each in set(numbers)}
        shots = [written.get(each, each) if isinstance(each, str) else each for each in shots]
    elif not are_strings and isinstance(shots[0][0], str):
        shots = [
            [{"0": 0, "1": 1}.get(str(b), b) for b in s] if isinstance(s, list) else s
            for s in shots
        ]
    try:
        table = bit_table(shots)
        if table.shape[1] != (width or Shape(table.shape[1]).qubits):
            raise InputError(f"a shot has {table.shape[1]} bits, and not {width}")
    except InputError:
        _name_bad_shot(shots, noun, width)
        raise
    matters = are_strings and not numbers and table.shape[1] > 1
    return table[:, :: -step()] if matters else table


def _name_bad_shot(shots: list[Any], noun: str, width: int) -> None:
    for number, shot in enumerate(shots):
        try:
            if type(shot) is not type(shots[0]):
                raise InputError(f"{excerpt(shot)} is not written like the first shot")
            if isinstance(shot, list) and (odd := [bit for bit in shot if bit not in (0, 1)]):
                cure = f". If {IQ_POINTS}" if isinstance(odd[0], float) else ""
                raise InputError(f"a bit is 0 or 1, not {excerpt(odd[0])}{cure}")
            bits = "".join(str(int(bit)) for bit in shot) if isinstance(shot, list) else shot
            characters.check_bits(bits := bits.replace(" ", ""), width := width or len(bits))
        except InputError as error:
            raise InputError(error.reason, f"{noun} {number}") from None


def counted(tally: Mapping[str, Any], options: Options, step: int, width: int = 0) -> Shots:
    """Counts whose vendor is known, and so their `step`."""
    if all(isinstance(share, float) and share <= 1 for share in tally.values()):
        raise InputError(PROBABILITIES)
    outcomes = bits_of(list(tally), "outcome", options, lambda: step, width)
    return counts.expanded(outcomes, [count_of(str(each)) for each in tally.values()])


def of_registers(registers: Mapping[str, Bytes], options: Options) -> Shots:
    """End to end, as they are listed. Names such as `q(2),q(3)` give the device's qubits."""
    if len(set(map(len, registers.values()))) > 1:
        totals = excerpt({name: len(own) for name, own in registers.items()})
        raise InputError(f"a circuit's registers have different numbers of shots: {totals}")
    if len(registers) > 1 and not any("registers were" in each for each in options.notes):
        names = excerpt(list(registers), 200)
        options.note(f"its registers were laid end to end, from qubit 0 on: {names}")
    bits = np.hstack(list(registers.values()))
    found = [_QUBIT.fullmatch(part) for name in registers for part in name.split(",")]
    qubits = tuple(int(each[1]) for each in found if each)
    layout = Layout(qubits if len(found) == len(set(qubits)) == bits.shape[1] else ())
    sizes = tuple((name, own.shape[1]) for name, own in registers.items())
    return Shots(bits, layout=layout, registers=sizes)
