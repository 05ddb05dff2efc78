"""The shots of a code's circuit, as detection events."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from escd._shots.code_circuit import CodeCircuit
from escd._shots.event_pairs import pairs_in, seem_of_other_rounds, seem_unrelated
from escd._shots.jobs import Shots
from escd._shots.options import Options
from escd._shots.tables import basis_table
from escd_shared.arrays import Bytes
from escd_shared.code import Code
from escd_shared.layout import Layout
from escd_shared.text import counted


def as_events(found: Iterable[Shots], circuit: CodeCircuit, options: Options) -> Iterator[Shots]:
    for number, shots in enumerate(found):
        if not number:
            is_stated = shots.layout.first_logical or shots.layout.code
            measurements = circuit.are_measurements(shots.bits, False if is_stated else None)
            code = circuit.code_of(shots.bits.shape[1], measurements)
            layout, bases = Layout.of_code(code), basis_table("Z", code.bits)
        events = (circuit.converted(shots.bits) if measurements else shots.bits)[:, : code.bits]
        if not number:
            _check(events, code, measurements, circuit, options)
        yield replace(
            shots, bits=events, bases=bases, chosen=True, layout=layout, registers=(), records=None
        )


def _check(
    events: Bytes, code: Code, measurements: bool, circuit: CodeCircuit, options: Options
) -> None:
    """The first shots, and tell how they were read."""
    pairs = pairs_in(events, code)
    if pairs and seem_unrelated(pairs):
        doubt = "its events do not come in the pairs that the circuit's errors fire"
        if options.width_is_guessed:
            raise circuit.misfit(f"{doubt}. Unless you pass --bits, its width is taken to be wrong")
        options.warn(f"{doubt}; check the circuit, and the order of the bits")
    if pairs and options.width_is_guessed and seem_of_other_rounds(pairs):
        raise circuit.misfit(
            "its shots seem to have another number of rounds, since their pairs of events end at "
            "other places. If the width is right, pass --bits"
        )
    if measurements:
        options.note("its shots are measurements, which were turned into detection events")
    if measurements and circuit.swept:
        options.warn(
            f"it has no sweep bits, so {counted(len(circuit.swept), 'column')} of events and "
            "observables cannot be known, and are not looked at. To have them, convert it with "
            "`stim m2d --sweep`"
        )
