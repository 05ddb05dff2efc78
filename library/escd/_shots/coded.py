"""The shots of a code's circuit, as detection events."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from escd._shots.code_circuit import CodeCircuit
from escd._shots.jobs import Shots
from escd._shots.options import Options
from escd._shots.tables import basis_table
from escd_shared.layout import Layout
from escd_shared.text import counted


def as_events(found: Iterable[Shots], circuit: CodeCircuit, options: Options) -> Iterator[Shots]:
    holding = None
    for shots in found:
        if holding is None:
            is_stated = shots.layout.first_logical or shots.layout.code
            holding = circuit.holding(shots.bits, False if is_stated else None)
            layout, bases = Layout.of_code(holding.code), basis_table("Z", holding.code.bits)
            if holding.measurements:
                options.note("its shots are measurements, which were turned into detection events")
            if holding.measurements and circuit.swept:
                options.warn(
                    f"it has no sweep bits, so {counted(len(circuit.swept), 'column')} of events "
                    "and observables cannot be known, and are not looked at. To have them, convert "
                    "it with `stim m2d --sweep`"
                )
        own = {"bases": bases, "layout": layout, "registers": (), "records": None}
        yield replace(shots, bits=circuit.events(shots.bits, holding), chosen=True, **own)
