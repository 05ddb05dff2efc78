"""Which experiment makes which rounds. It depends on the round's index alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from escd_lab.sources.aer.experiment import Experiment
from escd_lab.sources.aer.gates import gate_pairs
from escd_lab.sources.aer.parts import SplitExperiment
from escd_shared.layout import MAX_COUPLINGS

FOR_EVER = 1 << 63


@dataclass(frozen=True)
class Phase:
    name: str
    experiment: Experiment | SplitExperiment
    rounds: int


@dataclass(frozen=True)
class Block:
    """Rounds that are simulated together, from random numbers of their own."""

    phase: Phase
    start: int
    rounds: int


@dataclass(frozen=True)
class Schedule:
    phases: Sequence[Phase]
    loop: bool
    physical_qubits: list[int] | None
    notes: list[str]

    def couplings(self) -> list[list[int]] | None:
        """The pairs that a gate joins in some phase; None if they are too many to be a chip's."""
        circuits = [phase.experiment.preparation for phase in self.phases]
        pairs = {pair for circuit in circuits for pair in gate_pairs(circuit)}
        pairs = {pair for pair in pairs if pair[1] < circuits[0].num_clbits}
        most = min(max(10_000, 4 * circuits[0].num_clbits), MAX_COUPLINGS)
        return sorted(map(list, pairs)) if len(pairs) <= most else None

    def blocks(self, start: int) -> Iterator[Block]:
        """From the block that holds round `start`. The grid is the same for every `start`."""
        period = sum(phase.rounds for phase in self.phases)
        begin = start - start % period if self.loop else 0
        while True:
            for phase in self.phases:
                end, size = begin + phase.rounds, phase.experiment.method.block_rounds
                if start < end:
                    skipped = max(0, start - begin) // size * size
                    for first in range(begin + skipped, end, size):
                        yield Block(phase, first, min(size, end - first))
                begin = end
            if not self.loop:
                return
