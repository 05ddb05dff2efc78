"""The shots of a code's circuit, as detection events."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from escd._shots.code_circuit import CodeCircuit, Holding
from escd._shots.jobs import Shots
from escd._shots.options import Options
from escd._shots.tables import basis_table
from escd_shared.layout import Layout
from escd_shared.text import counted


def as_events(found: Iterable[Shots], circuit: CodeCircuit, options: Options) -> Iterator[Shots]:
    holding = None
    for shots in found:
        if holding is None:
            holding = _holding(shots, circuit, options)
            layout, bases = Layout.of_code(holding.code), basis_table("Z", holding.code.bits)
        events = circuit.events(shots.bits, holding)
        yield replace(
            shots, bits=events, bases=bases, chosen=True, layout=layout, registers=(), records=None
        )


def _holding(first: Shots, circuit: CodeCircuit, options: Options) -> Holding:
    is_stated = first.layout.first_logical or first.layout.code
    holding = circuit.holding(first.bits, False if is_stated else None)
    if circuit.seem_unrelated(circuit.events(first.bits, holding), holding.code):
        doubt = "its events do not come in the pairs that the circuit's errors fire"
        if options.width_is_guessed:
            raise circuit.misfit(f"{doubt}. Unless you pass --bits, its width is taken to be wrong")
        options.warn(f"{doubt}; check the circuit, and the order of the bits")
    if holding.measurements:
        options.note("its shots are measurements, which were turned into detection events")
    if holding.measurements and circuit.swept:
        options.warn(
            f"it has no sweep bits, so {counted(len(circuit.swept), 'column')} of events and "
            "observables cannot be known, and are not looked at. To have them, convert it with "
            "`stim m2d --sweep`"
        )
    return holding
